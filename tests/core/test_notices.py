"""Whatever is among the files reaches the case, or has a notice; and every front end shows one list."""

import csv
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydicom import uid
from pypdf import PdfReader

import core
from app.cli import main
from core.notices import Code, Notice, merged
from tests.support import files, shapes, volumes

GRID = shapes.grid((6, 12, 12), (3, 2, 2))
SQUARES = [shapes.square(3, z) for z in (-1.5, 1.5)]
OTHER_FRAME = {"FrameOfReferenceUID": "1.2.9"}


def mask(folder, name, scale=1):
    values = np.zeros(GRID.shape, np.float32)
    values[2:4, 3:7, 3:7] = scale
    volumes.write_nifti(folder / name, values, GRID)


def rois(folder, name, listed, **attributes):
    files.write_structures(folder / name, listed, **attributes)


def series(folder, name, **attributes):
    files.write_series(folder / name, GRID, SeriesDescription=name, **attributes)


# Each input, by a name that the case or one of its notices must then hold.
INPUTS = {
    "Nerve": lambda folder: rois(folder, "nerve.dcm", [("Nerve", SQUARES)]),
    "Blank": lambda folder: rois(folder, "blank.dcm", [("Blank", [])]),
    "Dot": lambda folder: rois(folder, "dot.dcm", [("Dot", [SQUARES[0][:1]])], kind="POINT"),
    "none.dcm": lambda folder: rois(folder, "none.dcm", []),
    "elsewhere.dcm": lambda folder: rois(folder, "elsewhere.dcm", [("Far", SQUARES)], **OTHER_FRAME),
    "stranger.dcm": lambda folder: rois(folder, "stranger.dcm", [("His", SQUARES)], PatientID="X"),
    "rejected.dcm": lambda folder: rois(folder, "rejected.dcm", [("No", SQUARES)], ApprovalStatus="REJECTED"),
    "twin.dcm": lambda folder: shutil.copy(folder / "gtv.dcm", folder / "twin.dcm"),
    "zcopy": lambda folder: shutil.copy(folder / "main/IM0", folder / "zcopy"),
    "second": lambda folder: series(folder, "second"),
    "later": lambda folder: series(
        folder, "later", StudyInstanceUID="1.9", StudyDate="20270101", **OTHER_FRAME
    ),
    "scout": lambda folder: series(folder, "scout", ImageType=["ORIGINAL", "PRIMARY", "LOCALIZER"]),
    "pet": lambda folder: series(folder, "pet", Modality="PT"),
    "short": lambda folder: series(folder, "short", leave_out=range(4)),
    "plan.dcm": lambda folder: files.save(folder / "plan.dcm", uid.RTPlanStorage, Modality="RTPLAN"),
    "letter": lambda folder: files.save(folder / "letter", uid.EncapsulatedPDFStorage, Modality="DOC"),
    "reg.dcm": lambda folder: volumes.write_reg(folder / "reg.dcm", "1.2.77", np.eye(4)),
    "lens": lambda folder: mask(folder, "lens.nii"),
    "void.nii": lambda folder: mask(folder, "void.nii", 0),
    "soft.nii": lambda folder: mask(folder, "soft.nii", 0.7),
    "broken.nii": lambda folder: (folder / "broken.nii").write_text("hello"),
    "false.dcm": lambda folder: (folder / "false.dcm").write_text("hello"),
    "seg.mnc": lambda folder: (folder / "seg.mnc").write_text("hello"),
    "more.zip": lambda folder: (folder / "more.zip").write_text("hello"),
    "readme.txt": lambda folder: (folder / "readme.txt").write_text("hello"),
}


def write_clean(folder):
    series(folder, "main", StudyDate="20260101", SeriesInstanceUID="1.2.55")
    rois(folder, "gtv.dcm", [("GTV", SQUARES)])
    return folder


@given(names=st.sets(st.sampled_from(sorted(INPUTS))))
def test_each_input_is_used_or_has_a_notice(tmp_path_factory, names):
    folder = write_clean(tmp_path_factory.mktemp("mix"))
    for name in names:
        INPUTS[name](folder)
    case = core.open_case([folder], series_uid="1.2.55")
    used = [each.name for each in case.structures] + [each.description for each in case.images]
    accounted = " ".join([*used, *(notice.subject for notice in case.notices)])
    assert [name for name in names if name not in accounted] == []
    assert bool(case.notices) == bool(names - {"Nerve"})
    assert set(case.warnings) >= {notice.text for notice in case.notices if notice.is_warning}


def test_an_error_carries_the_notices_that_explain_it(tmp_path):
    series(tmp_path, "main")
    for name in ("soft.nii", "readme.txt"):
        INPUTS[name](tmp_path)
    case = core.open_case([tmp_path])
    for asking in ({"targets": ["soft"]}, {"targets": ["s*"]}, {"protocol": "meningioma"}):
        with pytest.raises(core.InputError, match=r"no structures\. soft\.nii was left out") as raised:
            core.problem_for(case, **asking)
        assert [(each.code, each.subject) for each in raised.value.notices] == [("file-not-used", "soft.nii")]


def test_many_notices_of_a_kind_are_one_and_warnings_come_first():
    many = [Notice(Code.FILE_REPEATED, f"f{n}", f"File {n}.") for n in range(9)]
    warning, notes = merged([*many, *many, Notice(Code.NO_SKIN, "skin", "None.")])
    assert (warning.level, notes.level, notes.subject.count(",")) == ("warning", "note", 8)
    assert notes.text == "File 0. File 1. File 2. There are 6 more of this kind: f3, f4, f5, f6, f7, f8."


def test_the_terminal_and_every_file_show_one_list(tmp_path, capsys):
    folder = write_clean(tmp_path / "cases/p")
    for name in ("seg.mnc", "readme.txt", "lens"):
        INPUTS[name](folder)
    flags = [
        "--protocol",
        "meningioma",
        "--effort",
        "quick",
        "--max-shots",
        "1",
        "--weights",
        "1,1,1,1",
        "--nifti",
    ]
    main(["plan", str(folder), "--out", str(tmp_path / "out"), *flags])
    printed = re.findall(r"(?m)^(Warning|Note): (.*)", capsys.readouterr().out)
    notices = json.loads((tmp_path / "out/plan.json").read_text())["notices"]
    assert sorted(printed) == sorted((each["level"].title(), each["text"]) for each in notices)
    assert {each["code"] for each in notices} >= {
        *("file-not-used", "file-ignored", "no-skin", "near-organ-not-avoided"),
        *("limit-without-structure", "setting-not-used", "setting-assumed"),
    }
    report = "".join(page.extract_text() for page in PdfReader(tmp_path / "out/report.pdf").pages)
    assert [each for each in notices if "".join(each["text"].split()) not in "".join(report.split())] == []
    saved = core.open_case([tmp_path / "out/case.shotplan"])
    reopened = [each.as_json() for each in saved.notices_with(core.evaluate(saved.plans[0]))]
    assert reopened == [each for each in notices if not each["code"].startswith("export-")]
    main(["batch", str(folder.parent), "--out", str(tmp_path / "all"), *flags])
    (row,) = csv.DictReader((tmp_path / "all/summary.csv").read_text("utf-8-sig").splitlines())
    assert row["notices"].split(" | ") == ["{level} {code}: {text}".format(**each) for each in notices]


def test_the_manual_lists_every_code_with_its_level():
    page = (Path(__file__).parents[2] / "docs/notices.md").read_text("utf-8")
    listed = re.findall(r"(?m)^\| `([a-z-]+)` \| (\w+)(\*?) \|", page)
    assert sorted(listed) == sorted(
        (code.value, code.level.value, "*" if code.is_listed and code.level == "note" else "")
        for code in Code
    )
