import numpy as np
import pytest
from pydicom import Dataset, uid

import core
from core.dicom.rtdose import dose_object, read_dose
from core.dose.dose_grid import Dose
from core.planning.results import evaluate
from core.sources.files import SourceFile
from tests.support import files, shapes

CASE = shapes.case(shapes.structure(shapes.ball((0, 0, 0), 3)))


def load_dose(path, case):
    return read_dose(SourceFile(path), case)


def write_dose(path, heights, offsets, **attributes):
    x, y = -6 + 1.5 * np.arange(9), -5 + np.arange(11.0)
    gy = shapes.ramp(np.stack(np.meshgrid(heights, y, x, indexing="ij")[::-1], -1)) / 100
    own = {
        "Modality": "RTDOSE",
        "DoseUnits": "GY",
        "NumberOfFrames": len(heights),
        "ImagePositionPatient": [-6, -5, heights[0]],
        "ImageOrientationPatient": [1, 0, 0, 0, 1, 0],
        "PixelSpacing": [1, 1.5],
        "GridFrameOffsetVector": list(offsets),
        "DoseGridScaling": 0.001,
    }
    return files.save(path, uid.RTDoseStorage, **own | files.pixels(1000 * gy) | attributes)


@pytest.mark.parametrize("heights", [[-4, -2, 0, 2, 4], [4, 2, 0, -2, -4], [-4, -3, -1, 1, 5]])
@pytest.mark.parametrize("absolute", [False, True])
def test_frames_land_in_place_however_their_offsets_are_written(tmp_path, heights, absolute):
    dose = load_dose(
        write_dose(tmp_path / "d", heights, [z - (not absolute) * heights[0] for z in heights]), CASE
    )
    points = np.random.default_rng(0).uniform(-3.5, 3.5, (50, 3))
    assert dose.at(points) == pytest.approx(shapes.ramp(points) / 100, abs=0.002)
    plan = evaluate(core.PlanRecord(problem=CASE.problem(), shots=(), imported_dose=dose))
    assert plan.dvhs["TV"].mean_gy == pytest.approx(20, abs=0.01)
    assert any("cuts the half-prescription" in warning for warning in plan.warnings)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"PatientID": "X"}, "another patient"),
        ({"FrameOfReferenceUID": "1.9"}, "another frame"),
        ({"DoseUnits": "RELATIVE"}, "not doses in Gy"),
        ({"GridFrameOffsetVector": [7, 9, 11]}, "neither relative nor absolute"),
        ({"Modality": "CT"}, "no RT dose"),
        ({"PixelData": b""}, "no RT dose"),
        ({"PixelData": bytes(2 * 3 * 11 * 9)}, "is empty"),
        ({"DoseSummationType": "BEAM"}, "not the dose of a whole plan.*BEAM"),
        ({"DoseSummationType": "FRACTION"}, "not the dose of a whole plan"),
        ({"DoseType": "EFFECTIVE"}, "not a physical dose.*EFFECTIVE"),
    ],
)
def test_a_dose_that_cannot_be_placed_is_refused(tmp_path, change, cause):
    with pytest.raises(core.InputError, match=cause):
        load_dose(write_dose(tmp_path / "d", [0, 2, 4], [0, 2, 4], **change), CASE)


def test_the_top_bit_of_a_written_pixel_is_never_set():
    grid, plan = shapes.grid((4, 5, 6)), Dataset()
    plan.SOPClassUID, plan.SOPInstanceUID = uid.RTPlanStorage, "1.2.3"
    gy = (shapes.ramp(grid.points_mm()) / 77).astype(np.float32)
    written = dose_object(Dose(gy, grid), CASE.identity, plan)
    as_signed = np.frombuffer(written.PixelData, "<i2").reshape(grid.shape)
    assert as_signed * float(written.DoseGridScaling) == pytest.approx(gy, abs=0.001)
