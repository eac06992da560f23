"""What the scripts say while they install."""

import subprocess
from pathlib import Path

COMMON = Path(__file__).parents[1] / "scripts" / "common.sh"
FROM_PIP = """\
Collecting numpy>=2.1 (from shotplan==0.1.0)
  Downloading numpy-2.4.6-cp311-cp311-manylinux_2_28_x86_64.whl.metadata (6.6 kB)
Downloading numpy-2.4.6-cp311-cp311-manylinux_2_28_x86_64.whl (16.9 MB)
  Using cached https://mirror.example/my-packages/python_gdcm-3.2.1-cp311-none-any.whl (13.1 MB)
  Downloading tomli_w-1.2.0-py3-none-any.whl (6.7 kB)
Installing collected packages: tomli-w, numpy, python-gdcm
"""


def test_the_large_downloads_and_the_unpacking_are_named():
    command = ["bash", "-c", 'source "$0"; show_pip_progress', COMMON]
    said = subprocess.run(command, input=FROM_PIP, capture_output=True, text=True, check=True).stdout
    *downloads, last = said.splitlines()
    assert [line.strip() for line in downloads] == ["numpy (16.9 MB)", "python_gdcm (13.1 MB)"]
    assert last.startswith("Unpacking")
