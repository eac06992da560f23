"""The right structure of the right patient comes in, and goes out as it came."""

from dataclasses import replace

import numpy as np
import pydicom
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydicom.dataelem import RawDataElement
from pydicom.tag import Tag

import core
from core.dicom.rtstruct_writer import structure_set_notices
from core.export import export_structures
from core.importing.additions import read_structures, with_addition
from core.importing.cases import find
from core.structures.contours import ContourStack
from core.structures.structure import Role
from tests.support import files, shapes
from tests.support.shapes import square

SLICES = shapes.grid((15, 24, 24), (1.0, 1.0, 1.0))  # at whole millimetres from -7 to 7
THICK_ENDS = (1, 2, 4, 5, 9, 10, 12, 13)  # leaving these out leaves -7, -4, -1, 0, 1, 4, 7


def rod(half, x=0.0, heights=(-1, 0, 1)):
    return [square(half, z, x) for z in heights]


def summary(case):
    return {each.name: round(each.region.volume_mm3, 3) for each in case.structures}


def edited(path, change):
    dataset = pydicom.dcmread(path)
    change(dataset)
    dataset.save_as(path)
    return path


def spoil(item, keyword, content):
    item[Tag(keyword)] = RawDataElement(Tag(keyword), None, len(content), content, 0, True, True)


def typed(kinds):
    return [files.dataset(ReferencedROINumber=n, RTROIInterpretedType=kind) for n, kind in enumerate(kinds)]


@pytest.fixture(scope="module")
def series(tmp_path_factory):
    return files.write_series(tmp_path_factory.mktemp("even"), SLICES)


@pytest.fixture(scope="module")
def uneven(tmp_path_factory):
    return files.write_series(tmp_path_factory.mktemp("uneven"), SLICES, leave_out=THICK_ENDS)


@pytest.fixture
def three(tmp_path):
    return files.write_structures(
        tmp_path / "rs", [("GTV", rod(3)), ("Eye", rod(1, 9)), ("Lens", rod(2, -9))]
    )


@pytest.mark.parametrize(
    ("rois", "drawn", "found", "warning"),
    [
        ((1, 1, 2), (1, 1, 2), {"GTV": 108, "Eye": 12, "Lens": 48}, "share ROI number 1"),
        ((1, 1, 2), (1, 7, 2), {"Lens": 48}, '"GTV" was left out'),
        ((1, 5, 2), (1, 1, 2), {"Lens": 48}, '"GTV" was left out'),
        ((1, 5, 2), (2, 5, 1), {"GTV": 48, "Eye": 12, "Lens": 108}, ""),
        ((1, None, 2), (1, None, 2), {"GTV": 108, "Lens": 48}, '"Eye" was left out'),
    ],
)
def test_contours_go_to_their_own_roi_or_to_none(three, rois, drawn, found, warning):
    def renumber(dataset):
        for roi, item, *numbers in zip(
            dataset.StructureSetROISequence, dataset.ROIContourSequence, rois, drawn, strict=True
        ):
            roi.ROINumber, item.ReferencedROINumber = numbers

    case = core.open_case([edited(three, renumber)])
    assert summary(case) == found
    assert warning in " ".join(case.warnings) if warning else not case.warnings


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"1\\2\\3\\4 ", "4 coordinates"),
        (b"1\\2,5\\3 ", "not a number"),
        (b"nan\\0\\0\\1\\0\\0\\1\\1\\0 ", "impossible"),
    ],
)
def test_a_bad_contour_costs_its_own_roi_alone(three, content, cause):
    edited(
        three, lambda dataset: spoil(dataset.ROIContourSequence[1].ContourSequence[1], "ContourData", content)
    )
    case = core.open_case([three])
    assert summary(case) == {"GTV": 108, "Lens": 48}
    [warning] = case.warnings
    assert '"Eye"' in warning
    assert cause in warning


def test_a_bad_colour_costs_nothing(three):
    edited(three, lambda dataset: spoil(dataset.ROIContourSequence[0], "ROIDisplayColor", b"red "))
    assert len(core.open_case([three]).structures) == 3


@pytest.mark.parametrize(
    ("kind", "mm3", "fate"), [("INTERPOLATED_PLANAR", 108, "closed"), ("ODD", 72, "passed")]
)
@pytest.mark.filterwarnings("ignore:The value length")
def test_contours_of_another_type_are_mentioned(three, kind, mm3, fate):
    edited(
        three,
        lambda dataset: setattr(
            dataset.ROIContourSequence[0].ContourSequence[0], "ContourGeometricType", kind
        ),
    )
    case = core.open_case([three])
    assert summary(case)["GTV"] == mm3
    assert all(word in case.warnings[0] for word in ("GTV", kind, fate))


@pytest.mark.parametrize("foreign", [0, 1])
def test_each_roi_is_judged_by_its_own_frame_of_reference(series, three, foreign):
    edited(
        three,
        lambda dataset: setattr(
            dataset.StructureSetROISequence[foreign], "ReferencedFrameOfReferenceUID", "1.9"
        ),
    )
    case, names = core.open_case([series, three]), ["GTV", "Eye", "Lens"]
    assert case.warnings == (
        f'Structure "{names.pop(foreign)}" was left out: it is in another frame of reference.',
    )
    assert list(summary(case)) == names


@pytest.mark.parametrize("names", ["ab", "ba"])
@pytest.mark.parametrize(
    ("loser", "winner", "warning"),
    [
        ({"ApprovalStatus": "REJECTED", "StructureSetDate": "20260102"}, {}, "rejected"),
        ({"StructureSetDate": "20260102"}, {"ApprovalStatus": "APPROVED"}, "approved"),
        (
            {"StructureSetDate": "20260101", "StructureSetTime": "23"},
            {"StructureSetDate": "20260102"},
            "newer",
        ),
    ],
)
def test_of_two_sets_the_approved_or_newer_keeps_a_name(tmp_path, names, loser, winner, warning):
    files.write_structures(tmp_path / names[0], [("GTV", rod(1))], **loser)
    files.write_structures(tmp_path / names[1], [("GTV", rod(3))], **winner)
    case = core.open_case([tmp_path])
    assert case.with_role(Role.TARGET) == (case.structure("GTV"),)
    assert summary(case)["GTV"] == 108
    assert warning in case.warnings[0]


def test_where_nothing_decides_between_two_sets_neither_keeps_the_name(tmp_path):
    files.write_structures(tmp_path / "a", [("GTV", rod(1)), ("Cochlea", rod(2, 9))])
    files.write_structures(tmp_path / "b", [("gtv", rod(3)), ("Cochlea", rod(2, 9))])
    case = core.open_case([tmp_path])
    assert summary(case) == {"GTV (set 1)": 12, "Cochlea": 48, "GTV (set 2)": 108}
    assert not case.with_role(Role.TARGET)
    assert '"GTV (set 1)" from a and "GTV (set 2)" from b' in case.warnings[0]


def test_a_renamed_roi_takes_no_other_rois_name(tmp_path):
    path = files.write_structures(tmp_path / "rs", [("Met", rod(1)), ("Met", rod(2)), ("Met 2", rod(3))])
    case = core.open_case([path])
    assert summary(case) == {"Met": 12, "Met 3": 48, "Met 2": 108}
    (arrival,) = read_structures(case, find([files.write_structures(tmp_path / "more", [("Met", rod(4))])]))
    more = with_addition(case, arrival)
    assert [each.name for each in more.structures[3:]] == ["Met 4"]
    assert len(more.warnings) == len(case.warnings) + 1


@pytest.mark.parametrize(
    ("other", "patients", "warned"),
    [
        ({"PatientName": "CASE^T."}, 1, False),
        ({"PatientBirthDate": ""}, 1, False),
        ({"PatientName": "Married^Case"}, 1, True),
        ({"PatientName": "Other^One", "IssuerOfPatientID": "B"}, 2, False),
        ({"PatientBirthDate": "19500101"}, 2, False),
        ({"IssuerOfPatientID": "B"}, 2, False),
    ],
)
def test_one_id_is_not_always_one_patient(tmp_path, other, patients, warned):
    own, small = {"PatientBirthDate": "19800101", "IssuerOfPatientID": "A"}, shapes.grid((3, 4, 4))
    files.write_series(tmp_path / "a", small, SeriesInstanceUID="1.5", **own)
    files.write_series(
        tmp_path / "b", small, StudyInstanceUID="1.7", FrameOfReferenceUID="1.8", **own | other
    )
    assert len(find([tmp_path]).patients) == patients
    assert (
        any(
            "gives the patient another" in each
            for each in core.open_case([tmp_path], series_uid="1.5").warnings
        )
        == warned
    )
    if patients > 1:
        with pytest.raises(core.InputError, match=r"2 patients.*19800101"):
            core.open_case([tmp_path])


def test_contours_on_uneven_slices_make_a_solid_rod(uneven, tmp_path):
    rois = [("Rod", rod(2, heights=(-7, -4, -1, 0, 1, 4, 7))), ("Dot", rod(1, 6, heights=[4]))]
    case = core.open_case([uneven, files.write_structures(tmp_path / "rs", rois)])
    assert (summary(case), case.import_warnings) == ({"Rod": 16 * 17, "Dot": 4 * 3}, ())


def assert_comes_back(case, folder, beside):
    export_structures(case, folder / "out.dcm")
    points = np.random.default_rng(0).uniform(-14, 14, (20_000, 3))
    for paths in ([], [beside]):
        back, sent = core.open_case([*paths, folder / "out.dcm"]), case.structures[0].region
        assert back.structures[0].region.volume_mm3 == pytest.approx(sent.volume_mm3, rel=1e-4)
        assert np.array_equal(back.structures[0].region.contains(points), sent.contains(points))
        assert len(back.structures[0].region.pieces()) == len(sent.pieces())
        assert not back.import_warnings


@settings(max_examples=12)
@given(seed=st.integers(0, 10_000), xor=st.booleans())
def test_any_imported_solid_comes_back_from_an_export(uneven, tmp_path_factory, seed, xor):
    random, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("trip")
    planes = [-7, -4, -1, 0, 1, 4, 7, 2.3]
    rings = [
        square(random.integers(1, 5), random.choice(planes), random.integers(-4, 5) * 1.5) for _ in range(8)
    ]
    path = files.write_structures(
        folder / "rs", [("TV", rings)], "CLOSEDPLANAR_XOR" if xor else "CLOSED_PLANAR"
    )
    assert_comes_back(core.open_case([uneven, path]), folder, uneven)


@settings(max_examples=12)
@given(drawn=st.sets(st.integers(-7, 7), min_size=1), is_even=st.booleans())
def test_a_rod_painted_on_any_slices_comes_back_from_an_export(
    series, uneven, tmp_path_factory, drawn, is_even
):
    beside = series if is_even else uneven
    case = core.open_case([beside])
    painted = shapes.mask(
        case.grid, lambda p: (np.abs(p[..., :2]).max(-1) < 3) & np.isin(p[..., 2].round(), list(drawn))
    )
    assert_comes_back(
        replace(case, structures=(shapes.structure(painted),)), tmp_path_factory.mktemp("trip"), beside
    )


def test_rings_that_cancel_in_an_older_case_cancel_in_its_export(series, tmp_path):
    ring = square(3, 0)[:, :2]
    faces = np.array([(-1.5, -0.5), (-0.5, 0.5), (0.5, 1.5)])
    stack = ContourStack(np.eye(3), faces.mean(1), ([ring], [ring, ring], [ring]), faces)
    assert_comes_back(
        replace(core.open_case([series]), structures=(shapes.structure(stack),)), tmp_path, series
    )


def test_detail_between_the_scanners_slices_is_reported_as_lost(uneven):
    case = core.open_case([uneven])
    bulging = shapes.mask(
        case.grid, lambda p: np.abs(p[..., :2]).max(-1) < np.where(p[..., 2].round() == 3, 9, 2)
    )
    [warning] = structure_set_warnings(replace(case, structures=(shapes.structure(bulging),)))
    assert "0.240 cc and not 0.548 cc" in warning


def test_what_was_not_edited_goes_out_as_it_came(series, tmp_path):
    kinds = {
        "a": "GTV",
        "b": "CTV",
        "c": "PTV",
        "BODY": "EXTERNAL",
        "Brain": "ORGAN",
        "d": "AVOIDANCE",
        "e": "",
    }
    rois = [(name, rod(2, heights=(-3, 0, 1))) for name in kinds]
    files.write_structures(tmp_path / "rs", rois, RTROIObservationsSequence=typed(kinds.values()))
    core.save_case(core.open_case([series, tmp_path / "rs"]), tmp_path / "a.shotplan")
    case = core.open_case([tmp_path / "a.shotplan"])
    for name in ("BODY", "c"):
        case = case.with_structure(replace(case.structure(name), role=Role.CRITICAL))
    export_structures(
        replace(case, structures=(shapes.structure(shapes.ball(0, 2)), *case.structures[::-1])),
        tmp_path / "out.dcm",
    )
    written = pydicom.dcmread(tmp_path / "out.dcm").RTROIObservationsSequence
    assert {each.ReferencedROINumber: each.RTROIInterpretedType for each in written} == dict(
        enumerate([*(kinds | {"c": "ORGAN"}).values(), "GTV"])
    )
    assert structure_set_warnings(case) == [
        '"c" came as PTV, and is exported as ORGAN to suit its role here.'
    ]
    assert not files.validator_errors(tmp_path / "out.dcm")


def test_rois_that_came_with_one_number_go_out_with_two(tmp_path):
    for name in "ab":
        files.write_structures(tmp_path / name, [(name, rod(2))])
    case = core.open_case([tmp_path])
    export_structures(case, tmp_path / "out.dcm")
    assert [each.imported.number for each in core.open_case([tmp_path / "out.dcm"]).structures] == [0, 1]
    assert structure_set_warnings(case) == ['"b" came as ROI 0, and is exported as ROI 1.']


def test_long_names_fit_in_bytes_and_stay_distinct(series, tmp_path):
    names = ["Ж" * 40 + "1", "Ж" * 40 + "2", "Ж" * 32, "腫" * 30]
    case = replace(
        core.open_case([series]),
        structures=tuple(shapes.structure(shapes.ball(0, 2), name) for name in names),
    )
    export_structures(case, tmp_path / "out.dcm")
    assert list(summary(core.open_case([tmp_path / "out.dcm"]))) == [
        "Ж" * 31 + " 2",
        "Ж" * 31 + " 3",
        "Ж" * 32,
        "腫" * 21,
    ]
    assert len(structure_set_warnings(case)) == 3
    assert not files.validator_errors(tmp_path / "out.dcm")


def structure_set_warnings(case):
    return [notice.text for notice in structure_set_notices(case)]
