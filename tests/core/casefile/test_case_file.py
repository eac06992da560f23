import dataclasses
import errno
import json
import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import core
from tests.support.sample_case import sample_case

FORMAT_1 = Path(__file__).with_name("format-1.shotplan")


def assert_same(found, wanted, place="case"):
    if dataclasses.is_dataclass(wanted):
        assert type(found) is type(wanted), place
        for field in dataclasses.fields(wanted):
            if field.name != "source_files":
                assert_same(getattr(found, field.name), getattr(wanted, field.name), f"{place}.{field.name}")
    elif isinstance(wanted, np.ndarray):
        np.testing.assert_allclose(found, wanted, atol=1e-9, err_msg=place)
    elif isinstance(wanted, tuple | list):
        for n, pair in enumerate(zip(found, wanted, strict=True)):
            assert_same(*pair, f"{place}[{n}]")
    else:
        assert found == (
            pytest.approx(wanted, nan_ok=True)
            if isinstance(wanted, float)
            else dict(wanted)
            if isinstance(wanted, Mapping)
            else wanted
        ), place


def test_a_case_comes_back_whole(tmp_path):
    core.save_case(sample_case(), tmp_path / "a.shotplan")
    assert_same(core.open_case([tmp_path / "a.shotplan"]), sample_case())


def test_format_1_opens_whole():
    case = core.open_case([FORMAT_1])
    assert_same(case, sample_case())
    assert [case.is_current(plan) for plan in case.plans] == [True, False, True]
    assert core.evaluate(case.plans[0]).dose.max_gy == pytest.approx(
        core.evaluate(sample_case().plans[0]).dose.max_gy
    )


def rewritten(path, change):
    with zipfile.ZipFile(FORMAT_1) as source, zipfile.ZipFile(path, "w") as copy:
        manifest = json.loads(source.read("case.json"))
        change(manifest)
        for name in source.namelist():
            copy.writestr(name, json.dumps(manifest) if name == "case.json" else source.read(name))
    return path


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda m: m.update(format=3), "newer shotplan"),
        (lambda m: m.pop("structures"), "damaged.*structures"),
        (lambda m: m["image"]["grid"].update(shape=[9, 9, 9]), "damaged.*does not fit"),
        (lambda m: m["structures"][0].update(region=99), "damaged"),
        (lambda m: m["plans"][0]["shots"][0].update(time_min=-1), "damaged.*time"),
        (lambda m: m["plans"][0]["shots"][0].update(collimator_mm=5), "damaged.*5 mm"),
    ],
)
def test_a_newer_or_inconsistent_file_says_so(tmp_path, change, cause):
    with pytest.raises(core.InputError, match=f"b.shotplan.*{cause}"):
        core.open_case([rewritten(tmp_path / "b.shotplan", change)])


@given(share=st.floats(0, 0.999), cut=st.booleans())
def test_damage_is_named_or_harmless(tmp_path_factory, share, cut):
    content, path = bytearray(FORMAT_1.read_bytes()), tmp_path_factory.mktemp("damaged") / "c.shotplan"
    at = int(share * len(content))
    content[at] ^= 0x55
    path.write_bytes(content[:at] if cut else content)
    try:
        case = core.open_case([path])
    except core.InputError as error:
        case = str(error)
    if isinstance(case, str):
        assert "c.shotplan" in case
    else:
        assert_same(case, sample_case())


def test_a_full_disk_leaves_the_earlier_file_whole(tmp_path, monkeypatch):
    path, write = tmp_path / "a.shotplan", zipfile.ZipFile.writestr
    core.save_case(sample_case(), path)
    before = path.read_bytes()

    def fill_up(archive, *arguments):
        if len(archive.filelist) == 2:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(archive, *arguments)

    monkeypatch.setattr(zipfile.ZipFile, "writestr", fill_up)
    with pytest.raises(core.InputError, match="No space left"):
        core.save_case(sample_case(), path)
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (before, [path])
