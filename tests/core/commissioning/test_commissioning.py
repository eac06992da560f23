"""Fits to profiles of a known machine, which a plain sum over all beams gives."""

import re
import shutil
import subprocess
from functools import cache

import numpy as np
import pytest

import core
from app.cli import main
from core.commissioning.profiles import read_profiles
from core.dose.machine import built_in_versions
from core.notices import Code
from tests.support.reference_dose import slow_dose

NEWEST, OLDEST = built_in_versions(192)
TRUE = {
    4: (2.4, 0.9, 0.12, 2.6, -3.0, 0.814, 0.02, 12),
    8: (4.05, 0.8, 0.04, 6.0, -2.5, 0.9, 0.015, 22),
    16: (8.4, 1.5, 0.06, 9.0, 0.0, 1.0, 0.02, 25),
}
HEADINGS = "collimator_mm,axis,position_mm,relative_dose"
POSITIONS = np.arange(-60, 60.1, 0.5)


def doses_of(beams, size_mm, axis, positions_mm=POSITIONS):
    points = np.outer(positions_mm, np.eye(3)["xyz".index(axis)])
    return slow_dose(192, [core.Shot((0, 0, 0), size_mm, 1 / 3)], points, beams=beams) / beams[size_mm][5]


@cache
def true_doses(size_mm, axis):
    return doses_of(TRUE, size_mm, axis)


def table(sizes=(8,), axes="xyz", *, reach_mm=60, step=1, noise=0.0, seed=0, shift_mm=0.0, scale=1.0):
    random, lines = np.random.default_rng(seed), [HEADINGS]
    for size_mm in sizes:
        for axis in axes:
            doses = scale * (true_doses(size_mm, axis) + random.normal(0, noise, len(POSITIONS)))
            rows = np.column_stack([POSITIONS, doses])[np.abs(POSITIONS) <= reach_mm][::step]
            lines += [f"{size_mm},{axis},{mm + shift_mm:.2f},{dose:.6f}" for mm, dose in rows]
    return "\n".join(lines) + "\n"


@pytest.fixture
def written(tmp_path):
    def write(content):
        (tmp_path / "profiles.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "profiles.csv"

    return write


def worst_error(machine, size_mm, axes="xyz"):
    keys = machine.collimator(size_mm).model_dump(exclude_none=True)
    names = ("radius_mm", "penumbra_mm", "tail_share", "tail_width_mm", "tilt_deg", "output_factor")
    beam = [keys[name] for name in (*names, "scatter_share", "scatter_width_mm") if name in keys]
    return max(np.abs(doses_of({size_mm: beam}, size_mm, a) - true_doses(size_mm, a)).max() for a in axes)


def subjects(found, code):
    return [each.subject for each in found.notices if each.code is code]


@pytest.mark.parametrize(("size_mm", "base"), [(4, OLDEST), (8, NEWEST), (16, OLDEST)])
def test_noisy_profiles_off_centre_and_in_any_unit_give_the_true_machine(written, size_mm, base):
    path = written(table([size_mm], noise=0.003, seed=size_mm, shift_mm=100.7, scale=-345))
    found = core.commission(path, base)
    assert worst_error(base, size_mm) > 0.04
    assert worst_error(found.machine, size_mm) < 0.01
    assert not any(each.is_warning for each in found.notices)
    assert subjects(found, Code.MEASUREMENT_NOT_USED) == ["positions"]
    for other in {4, 8, 16} - {size_mm}:
        assert found.machine.collimator(other) == base.collimator(other)
        assert f"{other} mm" in subjects(found, Code.FIT_VALUE_KEPT)


def test_what_one_short_profile_cannot_show_keeps_its_old_value(written):
    found = core.commission(written(table(axes="x", reach_mm=15)), 192)
    new, old = found.machine.collimator(8), NEWEST.collimator(8)
    for name in ("tilt_deg", "scatter_share", "scatter_width_mm", "output_factor"):
        assert getattr(new, name) == getattr(old, name)
    assert "8 mm" in subjects(found, Code.FIT_VALUE_KEPT)
    assert new.radius_mm == pytest.approx(TRUE[8][0], abs=0.1)


def test_a_profile_along_leksells_z_is_mirrored_with_a_notice(written):
    rows = "".join(
        f"\n16,z,{100 - mm},{dose}" for mm, dose in zip(POSITIONS, true_doses(16, "z"), strict=True)
    )
    found = core.commission(written(HEADINGS + rows), 192)
    assert "z" in subjects(found, Code.MEASUREMENT_NOT_USED)
    assert worst_error(found.machine, 16, "z") < 0.01


def test_a_stray_reading_changes_little_and_a_shape_that_no_beam_has_is_a_warning(written):
    lines = table(axes="xz").splitlines()
    lines[40] = lines[40].rsplit(",", 1)[0] + ",7.5"
    found = core.commission(written("\n".join(lines)), 192)
    assert worst_error(found.machine, 8) < 0.01
    assert not subjects(found, Code.FIT_POOR)
    wedge = true_doses(8, "x") * np.clip(1 + POSITIONS / 15, 0, None)
    rows = "".join(f"\n8,x,{mm},{dose}" for mm, dose in zip(POSITIONS, wedge, strict=True))
    found = core.commission(written(HEADINGS + rows), 192)
    assert (subjects(found, Code.FIT_POOR), found.machine.status) == (["8 mm, x"], "nominal")


def grouped(text):
    """Counts as a spreadsheet shows them, like "12,345"."""
    rows = (line.rsplit(",", 1) for line in text.splitlines()[1:])
    return HEADINGS + "".join(f'\n{start},"{round(float(dose) * 1e6):,}"' for start, dose in rows)


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace(",", "\t").replace("-", "\u2212").encode("utf-16"),
        lambda text: "Profile, März\n\n" + text.replace("\n8,x", "\n8 mm,X") + ",,,\nChecked by A,,,",
        lambda text: text.replace(HEADINGS, 'Size (mm),Axis,"Position, mm",Dose [cGy],Note'),
        lambda text: text.replace("\n8,x", "\n,").replace("\n,", "\n8,x", 1),  # merged cells
        lambda text: "\n".join([HEADINGS, *text.splitlines()[:0:-1]]),
        lambda text: re.sub(r"-([\d.]+)", r"(\1)", text),
        grouped,
    ],
)
def test_tables_are_read_as_spreadsheets_save_them(written, saved):
    (wanted,), _ = read_profiles(written(table(axes="x")), NEWEST)
    (found,), _ = read_profiles(written(saved(table(axes="x"))), NEWEST)
    assert found.positions_mm == pytest.approx(wanted.positions_mm)
    assert found.doses == pytest.approx(wanted.doses)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: HEADINGS, "too little to fit"),
        (lambda: table(step=40), "7 of the 9 positions"),
        (lambda: table(axes="z", step=16), "too far apart"),
        (lambda: table(reach_mm=3), "does not fall to half"),
        (lambda: table().replace("\n8,", "\n14,"), "no 14 mm collimator"),
        (lambda: table([16]).replace("\n16,", "\n4,"), "wide at half maximum"),
        (lambda: table().replace("position_mm", "position_cm"), "no column for position_mm"),
        (lambda: table().replace(".", ","), "Line 2 .* decimal commas"),
        (lambda: table().replace("8,y,0.00", "8,w,0.00"), '"w" under axis'),
        (lambda: table().replace("8,y,0.00", "8,y,0.0.0"), '"0.0.0" under position_mm'),
        (lambda: b"PK\3\4", "workbook"),
    ],
)
def test_too_little_or_illegible_data_is_refused_with_the_cause(written, tmp_path, content, cause):
    with pytest.raises(core.InputError, match=cause):
        core.commission(written(content()), 192, tmp_path / "out.toml")
    assert [each.name for each in tmp_path.iterdir()] == ["profiles.csv"]


def test_the_command_writes_a_machine_and_one_page_and_never_its_input(written, tmp_path, capsys):
    path, out = (
        written(table(axes="z", step=2)).rename(tmp_path / 'Müller "8" #1.csv'),
        tmp_path / "new/my.toml",
    )
    assert main(["commission", str(path), "--from", "192", "--out", str(out)]) == 0
    assert "8 mm, z" in capsys.readouterr().out
    machine = core.load_machine(out)
    assert machine.name.endswith(path.name)
    assert worst_error(machine, 8, "z") < 0.01
    if shutil.which("pdftotext"):
        text = subprocess.check_output(["pdftotext", out.with_suffix(".pdf"), "-"], text=True)
        assert "Page 1 of 1" in text
        assert f"{machine.collimator(8).radius_mm:g}" in text
    for base, bad_out in ((out, out), ("192", path), ("192", out.with_suffix(".pdf")), ("7", out)):
        assert main(["commission", str(path), "--from", str(base), "--out", str(bad_out)]) == 2
    assert core.load_machine(out) == machine


def test_version_2_is_the_fit_to_gammaplans_profiles(shared):
    found = core.commission(shared / "data/icon-profiles/gammaplan.csv", OLDEST)
    assert not any(each.is_warning for each in found.notices)
    for new, built_in in zip(found.machine.collimators, NEWEST.collimators, strict=True):
        assert new.model_dump() == pytest.approx(built_in.model_dump(), rel=0.03)
    assert core.load_machine(shared / "data/unit-192-v1.toml") == OLDEST
