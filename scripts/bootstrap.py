"""Makes .venv, and then runs shotplan or its checks: `bootstrap.py run|test [ARGUMENTS]`.

The scripts called run and test only find a Python for this file. That may be an old one, such as the 3.9
of macOS, so this file uses nothing newer, and only the standard library.
"""

from __future__ import annotations

import os
import re
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
PROGRAMS = VENV / ("Scripts" if sys.platform == "win32" else "bin")
PYTHON = PROGRAMS / ("python.exe" if sys.platform == "win32" else "python")
# The versions of Python 3 for which every dependency has wheels.
OLDEST, NEWEST = 11, 14
WINDOW_PACKAGES = (
    *("libgl1", "libegl1", "libglx-mesa0", "libgl1-mesa-dri", "libdbus-1-3", "libfontconfig1"),
    *("libxkbcommon-x11-0", "libxcb-cursor0", "libxcb-icccm4", "libxcb-image0", "libxcb-keysyms1"),
    *("libxcb-randr0", "libxcb-render-util0", "libxcb-shape0", "libxcb-xinerama0"),
    *("fonts-dejavu-core", "fonts-droid-fallback"),
)
_LARGE_DOWNLOAD = re.compile(r"(?:Downloading|Using cached) (?:.*/)?([\w.]+)-[^/]* \(([\d.]+ MB)\)")

Command = Sequence["str | Path"]


def say(text: str) -> None:
    print(text, flush=True)


def call(command: Command, *, allowed: Sequence[int] = (0,)) -> None:
    """Run a command in the project's folder, and end with its exit code unless that is allowed."""
    if (code := subprocess.call(command, cwd=ROOT)) not in allowed:
        sys.exit(code)


def output_of(command: Command) -> str:
    """Return what a command prints, which is nothing if there is no such program."""
    try:
        return subprocess.run(command, capture_output=True, text=True, errors="replace").stdout.strip()
    except OSError:
        return ""


def hand_over(command: Command) -> None:
    """End as this command does, and leave Ctrl+C to it."""
    if sys.platform != "win32":
        os.execvp(command[0], list(command))
    signal.signal(signal.SIGINT, lambda *_: None)  # Windows cannot replace a process
    sys.exit(subprocess.call(command))


def need_packages(packages: Sequence[str]) -> None:
    """Install whichever of these Debian packages are missing, or say how to. Other systems are left alone."""
    if sys.platform != "linux" or not shutil.which("dpkg-query"):
        return
    installed = output_of(["dpkg-query", "-W", "-f", "${Status} ${Package},", *packages])
    missing = [each for each in packages if f"ok installed {each}," not in installed]
    if not missing:
        return
    if os.geteuid() != 0:
        sys.exit(
            "Some system packages are missing. Install them, and then run this again:\n"
            f"    sudo apt-get install {' '.join(missing)}"
        )
    say(f"Installing system packages: {' '.join(missing)}")
    call(["apt-get", "update", "-qq"])
    install = ["apt-get", "install", "-y", "-qq", "--no-install-recommends", *missing]
    quiet = {**os.environ, "DEBIAN_FRONTEND": "noninteractive"}
    if code := subprocess.call(install, env=quiet, stdout=subprocess.DEVNULL):
        sys.exit(code)


def minor_version(python: Command) -> int:
    """Return which Python 3 this is, or 0."""
    said = output_of([*python, "-c", "import sys; print(sys.version_info[1])"])
    return int(said) if said.isdigit() else 0


def find_python() -> Command:
    """Return a Python that has all the wheels, or else a newer one, which may have them by now."""
    if os.environ.get("PYTHON") and minor_version([sys.executable]) >= OLDEST:
        return [sys.executable]
    minors = range(NEWEST, OLDEST - 1, -1)
    others = [["py", f"-3.{n}"] if sys.platform == "win32" else [f"python3.{n}"] for n in minors]
    for python in ([sys.executable], *others):
        if minor_version(python) in minors:
            return python
    wanted = f"Python 3.{OLDEST} to 3.{NEWEST}"
    if minor_version([sys.executable]) < OLDEST:
        sys.exit(f"shotplan needs {wanted}. Install one, or set PYTHON to one.")
    say(f"shotplan is tested on {wanted}. If installing fails, install one of those and run this again.")
    return [sys.executable]


def pip_progress(lines: Iterable[str]) -> Iterator[str]:
    """Yield, of pip's hundreds of lines, those that say what takes the time. Its errors come another way."""
    for line in lines:
        if large := _LARGE_DOWNLOAD.search(line):
            yield f"    {large[1]} ({large[2]})"
        elif line.startswith("Installing collected packages"):
            yield "Unpacking them (about 20 s the first time)."


def need_project(requirement: str, purpose: str) -> None:
    """Make .venv and install the project in it, again only when pyproject.toml has changed."""
    stamp, project = VENV / f"installed-{purpose}", (ROOT / "pyproject.toml").read_bytes()
    if PYTHON.exists() and stamp.exists() and stamp.read_bytes() == project:
        return
    is_untried = minor_version([PYTHON]) > NEWEST and not any(VENV.glob("installed-*"))
    if is_untried or not output_of([PYTHON, "-m", "pip", "--version"]):
        python = find_python()
        if not output_of([*python, "-c", "import ensurepip; print(ensurepip.version())"]):
            need_packages(["python3-venv"])
        say("Making a Python environment in .venv.")
        call([*python, "-m", "venv", "--clear", VENV])
    say("Fetching the packages that shotplan needs. The larger ones are listed as they come.")
    # Most of their modules are never imported, and Python compiles the others on first use.
    flags = ["--no-compile", "--progress-bar", "off", "--disable-pip-version-check"]
    install = [PYTHON, "-u", "-m", "pip", "install", *flags, "--editable", requirement]
    with subprocess.Popen(install, cwd=ROOT, stdout=subprocess.PIPE, text=True, errors="replace") as pip:
        for line in pip_progress(pip.stdout):
            say(line)
    if pip.returncode:
        sys.exit(pip.returncode)
    if os.environ.get("PYTHONDONTWRITEBYTECODE"):
        say("Compiling their modules now, since PYTHONDONTWRITEBYTECODE is set (about 20 s).")
        # Some packages hold templates that are named .py, and do not compile.
        flags = ["-qq", "-j", "0", "-x", r"[/\\]tests?[/\\]"]
        subprocess.call([PYTHON, "-m", "compileall", *flags, VENV / "lib", "app", "core"], cwd=ROOT)
    stamp.write_bytes(project)


def has_display() -> bool:
    return sys.platform in ("win32", "darwin") or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))


def run(arguments: Sequence[str]) -> None:
    """Install shotplan and open the demo. Any arguments go to shotplan instead."""
    if has_display():
        need_packages(WINDOW_PACKAGES)
    need_project(".", "run")
    shotplan = PROGRAMS / "shotplan"
    if arguments:
        hand_over([shotplan, *arguments])
    elif has_display():
        say("Opening the demo. On a first start, the window then makes its head and compiles the planner.")
        hand_over([shotplan, "demo"])
    else:
        say("There is no display, so the demo is planned from the command line.")
        call([shotplan, "demo", "--out", "demo-output/dicom"])
        say("Planning it. A first run compiles the planner before that, which takes up to a minute.")
        aims = ["--target", "Tumour", "--avoid", "Brainstem:max=15", "--avoid", "Cochlea:max=9"]
        # Exit 1 is a plan with an unmet goal, which is still a result.
        call(
            [shotplan, "plan", "demo-output/dicom", *aims, "--out", ROOT / "demo-output/plan"], allowed=(0, 1)
        )


def check(arguments: Sequence[str]) -> None:
    """Install what the checks need, and run them all. Any arguments go to pytest."""
    need_packages([*WINDOW_PACKAGES, "xvfb", "xauth"])
    need_project(".[dev]", "test")
    os.chdir(ROOT)
    os.environ["PATH"] = f"{PROGRAMS}{os.pathsep}{os.environ.get('PATH', '')}"
    for program, *flags in (
        ["ruff", "check", "."],
        ["ruff", "format", "--check", "."],
        ["mypy"],
        ["lint-imports"],
    ):
        call([PROGRAMS / program, *flags])
    pytest = [PROGRAMS / "pytest", "-n", "2", "--dist", "loadgroup", *arguments]
    if sys.platform == "linux" and shutil.which("xvfb-run"):
        os.environ.pop("WAYLAND_DISPLAY", None)
        os.environ["QT_QPA_PLATFORM"] = "xcb"
        pytest = ["xvfb-run", "-a", "-s", "-screen 0 2800x1600x24", *pytest]
    hand_over(pytest)


if __name__ == "__main__":
    jobs = {"run": run, "test": check}
    if len(sys.argv) < 2 or sys.argv[1] not in jobs:
        sys.exit("Usage: bootstrap.py run|test [ARGUMENTS]")
    try:
        jobs[sys.argv[1]](sys.argv[2:])
    except KeyboardInterrupt:
        sys.exit(130)
