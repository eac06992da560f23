"""How the scripts choose a Python, when they install, and what they say meanwhile."""

import ast
import sys
from pathlib import Path

import pytest

from scripts import bootstrap

FROM_PIP = """\
Collecting numpy>=2.1 (from shotplan==0.1.0)
  Downloading numpy-2.4.6-cp311-cp311-manylinux_2_28_x86_64.whl.metadata (6.6 kB)
Downloading numpy-2.4.6-cp311-cp311-manylinux_2_28_x86_64.whl (16.9 MB)
  Using cached https://mirror.example/my-packages/python_gdcm-3.2.1-cp311-none-any.whl (13.1 MB)
  Downloading tomli_w-1.2.0-py3-none-any.whl (6.7 kB)
Installing collected packages: tomli-w, numpy, python-gdcm
"""


def test_the_large_downloads_and_the_unpacking_are_named():
    *downloads, last = bootstrap.pip_progress(FROM_PIP.splitlines())
    assert [line.strip() for line in downloads] == ["numpy (16.9 MB)", "python_gdcm (13.1 MB)"]
    assert last.startswith("Unpacking")


@pytest.mark.parametrize(
    ("own", "others", "named", "chosen"),
    [(12, [14], "", 12), (9, [11, 13], "", 13), (15, [12], "", 12), (15, [], "", 15), (15, [12], "mine", 15)],
)
def test_a_python_that_has_the_wheels_is_preferred(monkeypatch, own, others, named, chosen):
    def minor_version(python):
        if python == [sys.executable]:
            return own
        return next((minor for minor in others if python[-1].endswith(f"3.{minor}")), 0)

    monkeypatch.setattr(bootstrap, "minor_version", minor_version)
    monkeypatch.setenv("PYTHON", named)
    assert minor_version(bootstrap.find_python()) == chosen


def test_an_old_python_can_read_the_script_and_is_told_what_is_needed(monkeypatch):
    ast.parse(Path(bootstrap.__file__).read_bytes(), feature_version=(3, 9))
    assert bootstrap.minor_version([sys.executable]) == sys.version_info.minor
    assert bootstrap.minor_version(["no such python"]) == 0
    monkeypatch.setattr(bootstrap, "minor_version", lambda _: 9)
    with pytest.raises(SystemExit, match=r"needs Python 3\.11 to"):
        bootstrap.find_python()
