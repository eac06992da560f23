from dataclasses import replace
from datetime import date
from importlib import resources

import pytest

import core
from core.dose.machine import decayed_dose_rate
from core.prescription.protocol_files import Protocol, all_protocols, protocol_folder, save_protocol
from core.structures.structure import Role
from tests.support import shapes

MACHINE = (
    (resources.files("resources") / "machines/unit-201.toml")
    .read_text("utf-8")
    .replace("four helmets", "Genève")
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_machine_file_is_the_same_however_it_was_saved(tmp_path, encoding, newline):
    (tmp_path / "m.toml").write_bytes(MACHINE.replace("\n", newline).encode(encoding))
    assert core.load_machine(tmp_path / "m.toml") == core.built_in_machine().model_copy(
        update={"name": "201 sources, Genève"}
    )


@pytest.mark.parametrize(("word", "encoding"), [("Москва", "cp1251"), ("北京", "gbk"), ("東京", "cp932")])
def test_another_code_page_is_refused_in_a_value_and_harmless_in_a_comment(tmp_path, word, encoding):
    path, plain = tmp_path / "m.toml", MACHINE.replace("Genève", "Geneva")
    path.write_bytes(plain.replace("Geneva", word).encode(encoding))
    with pytest.raises(core.InputError, match=r"Line 4 of m\.toml .* UTF-8"):
        core.load_machine(path)
    path.write_bytes(f"# {word}\n{plain}".encode(encoding))
    assert core.load_machine(path).name == "201 sources, Geneva"


def test_a_stray_byte_does_not_garble_the_rest(tmp_path):
    (tmp_path / "m.toml").write_bytes(MACHINE.encode().replace(b"201 sources", b"Z\xfcrich"))
    assert core.load_machine(tmp_path / "m.toml").name == "Zürich, Genève"


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("radius_mm = 4.2", "radius_mm = 4,2", r"line \d+"),
        ("radius_mm = 4.2", "radius_mm = -4", "collimators number 2 radius_mm"),
        ("radius_mm = 4.2", "radius_mm = 4.2\ntilt = 3", "tilt"),
        ("size_mm = 8", "size_mm = 4", "same size_mm"),
        ("format = 1", "format = 1\nsectors = 8", "do not divide"),
        ("0.00633", "nan", "attenuation_per_mm"),
    ],
)
def test_a_bad_machine_file_names_its_fault(tmp_path, old, new, cause):
    (tmp_path / "m.toml").write_text(MACHINE.replace(old, new), "utf-8")
    with pytest.raises(core.InputError, match=f"m.toml.*{cause}"):
        core.load_machine(tmp_path / "m.toml")


def test_the_dose_rate_halves_in_a_half_life():
    assert decayed_dose_rate(3.0, date(2020, 1, 1), date(2025, 4, 9)) == pytest.approx(1.5, abs=0.001)
    with pytest.raises(core.InputError, match="after the treatment"):
        decayed_dose_rate(3.0, date(2020, 1, 2), date(2020, 1, 1))


def test_the_metastasis_protocol_doses_by_size_and_limits_by_name():
    targets = [
        shapes.structure(shapes.ball((50 * n, 0, 0), mm / 2, 1.0), f"M{n}")
        for n, mm in enumerate((12, 25, 34))
    ]
    organs = [
        shapes.structure(shapes.ball((0, 50, 0), 3), name, Role.CRITICAL)
        for name in ("Brain_Stem", "L optic n.", "Lens")
    ]
    case = shapes.case(*targets, *organs)
    protocol = next(each for each in all_protocols()[0] if each.name == "Metastasis")
    problem = replace(case, prescription=protocol.applied_to(case)).problem()
    assert [target.prescription_gy for target in problem.targets] == [24, 18, 15]
    assert [avoid.max_gy for avoid in problem.avoid] == [15, 10]
    assert ("organ-not-avoided", "Lens") in [(each.code, each.subject) for each in problem.notices]


def test_a_users_protocol_is_saved_under_any_name_and_a_broken_one_is_reported(planned):
    case = planned[0]
    path = save_protocol(Protocol.from_case('../é "x"', case))
    (protocol_folder() / "broken.toml").write_text("name = 3")
    protocols, problems = all_protocols()
    assert (path.parent, protocols[-1].name) == (protocol_folder(), '../é "x"')
    assert (
        protocols[-1]
        .applied_to(replace(case, prescription=replace(case.prescription, aims={})))
        .aim(case.structure("Cochlea"))
        .mean_gy
        == 7
    )
    assert "broken.toml" in problems[0]
