"""What differs on Windows and macOS. A test that needs the system itself skips on the others."""

import ast
import errno
import json
import os
import re
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import pypdf
import pytest

import core
from app import shell
from app.arguments import parse
from app.cli import main
from core.support import files as safe_files
from core.support import user_folder
from tests.support import files, shapes

ROOT = Path(__file__).parents[1]
WINDOWS = SimpleNamespace(platform="win32", stdout=SimpleNamespace(isatty=lambda: False))


def write_case(folder, name="TV"):
    files.write_structures(folder / "rs.dcm", [(name, shapes.ellipsoid_rings((0, 0, 0), (3, 3, 2)))])
    shots = [{"center_mm": [0, 0, 0], "collimator_mm": 8, "time_min": 7.0, "target": name}]
    (folder / "shots.json").write_text(json.dumps({"shots": shots}))
    return folder


def evaluate(case, out):
    return main(["evaluate", str(case), "--shots", str(case / "shots.json"), "--out", str(out)])


@contextmanager
def held(path):
    """Only Windows refuses to replace an open file, so elsewhere a folder of that name stands in."""
    if sys.platform == "win32":
        with path.open("w"):
            yield "open in another program, or protected. Close it"
    else:
        path.mkdir()
        yield "a folder"
        path.rmdir()


def test_wildcards_are_expanded_unless_a_file_has_that_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    Path("[1]").mkdir()
    for name in ("b.nii", "a.nii", ".c.nii", "a.txt", "[1]/d.nii"):
        Path(name).touch()
    given = ["*.nii", "[1]/?.nii", "[1]", "none*", "~/a.txt"]
    expected = [*map(Path, ["a.nii", "b.nii", "[1]/d.nii", "[1]", "none*"]), tmp_path / "a.txt"]
    assert parse(given).paths == parse(["info", *given]).paths == expected
    assert parse(["plan", "a.txt", "--target", "*", "--out", "out"]).target == ["*"]


def test_redirected_output_keeps_names(tmp_path):
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONIOENCODING"}
    command = [sys.executable, "-m", "app.cli", "info", write_case(tmp_path, "Опухоль")]
    said = subprocess.check_output(command, cwd=ROOT, env=environment | {"LC_ALL": "C.UTF-8"})
    assert "Опухоль" in said.decode("utf-8")


def test_a_command_runs_with_no_console(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", None)
        patch.setattr(sys, "stderr", None)
        assert evaluate(write_case(tmp_path / "case"), tmp_path / "out") == 0
        sys.stdout.close()
        sys.stderr.close()
    assert (tmp_path / "out/report.pdf").exists()


def test_a_bad_file_name_is_not_taken_for_a_closed_pipe(monkeypatch):
    monkeypatch.setattr(shell, "sys", WINDOWS)
    assert shell.is_closed_pipe(OSError(errno.EINVAL, "Invalid argument"))
    assert not shell.is_closed_pipe(OSError(errno.EINVAL, "Invalid argument", "a?b"))


def test_a_summary_that_is_held_costs_neither_the_pdf_nor_the_rows(tmp_path, capsys):
    cases, out = write_case(tmp_path / "cases/first").parent, tmp_path / "out"
    out.mkdir()
    command = ["batch", str(cases), "--shots", "shots.json", "--out", str(out)]
    with held(out / "summary.csv") as cause:
        assert main(command) == 2
    assert re.search(
        f"summary.csv cannot be written: it is {cause}.* summary.new.csv", capsys.readouterr().err
    )
    assert "Cases: 1" in pypdf.PdfReader(out / "summary.pdf").pages[0].extract_text()
    rows = (out / "summary.new.csv").read_bytes()
    assert b"first,TV,met" in rows

    assert main(command) == 0
    assert "skipped" in capsys.readouterr().out
    assert (out / "summary.csv").read_bytes() == rows
    assert not (out / "summary.new.csv").exists()


@pytest.mark.skipif(sys.platform != "win32", reason="only Windows refuses to replace an open file")
def test_a_file_in_use_is_waited_for_and_then_named(tmp_path):
    def save():
        with safe_files.replacing_together([tmp_path / "a", tmp_path / "b"]) as drafts:
            for draft in drafts:
                draft.write_text("new")

    (tmp_path / "b").write_text("old")
    with (tmp_path / "b").open() as file:
        with pytest.raises(core.InputError, match="b cannot be written: it is open in another program"):
            save()
        assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"b": "old"}
        threading.Timer(0.05, file.close).start()
        save()
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "new", "b": "new"}


def test_paths_of_over_260_characters_are_read_and_written(tmp_path):
    deep = tmp_path.joinpath(*["a folder with a long name, as an archive gives them"] * 6)
    try:
        deep.mkdir(parents=True)
    except OSError:
        pytest.skip("long paths are turned off in Windows")
    write_case(deep / "cases/a")
    assert (
        main(["batch", str(deep / "cases"), "--shots", "*.json", "--nifti", "--out", str(deep / "out")]) == 0
    )
    core.save_case(core.open_case([deep / "cases/a"]), deep / "case.shotplan")
    assert core.open_case([deep / "case.shotplan"]).structure("TV")
    assert "TV" in pypdf.PdfReader(deep / "out/a/report.pdf").pages[0].extract_text()


def test_a_path_that_is_too_long_for_windows_is_named_as_the_cause(tmp_path, monkeypatch):
    monkeypatch.setattr(safe_files, "sys", WINDOWS)
    deep = tmp_path.joinpath(*["a" * 50] * 6)
    with pytest.raises(core.InputError, match=r"does not exist\. Its path may be too long"):
        core.open_case([deep])
    assert "too long" in safe_files.cause_of(OSError(errno.ENOENT, "Not found", str(deep)))
    assert safe_files.cause_of(OSError(errno.ENOENT, "Not found", "/a")) == "Not found"


def test_a_file_system_that_ignores_case_has_one_file_for_two_spellings(tmp_path, capsys):
    case = write_case(tmp_path / "cases/a")
    if not (tmp_path / "CASES").exists():
        pytest.skip("this file system tells capitals from small letters")
    assert [each.name for each in core.open_case([case / "rs.dcm", case / "RS.DCM"]).structures] == ["TV"]
    assert main(["batch", str(case.parent), "--shots", "*.json", "--out", str(tmp_path / "CASES")]) == 2
    assert "among the files" in capsys.readouterr().err
    assert evaluate(case, tmp_path / "out") == 0
    names = sorted(path.name for path in (tmp_path / "out").iterdir())
    (tmp_path / "out/plan.json").rename(tmp_path / "out/PLAN.JSON")
    assert evaluate(case, tmp_path / "OUT") == 0
    assert sorted(path.name.lower() for path in (tmp_path / "out").iterdir()) == names


def test_the_users_folders_are_the_tests_own(private_home):
    from app.launch import log_path
    from app.state.autosave import autosave_folder
    from app.state.settings import settings
    from core.prescription.protocol_files import protocol_folder

    places = [log_path(), autosave_folder(), protocol_folder(), Path(settings().fileName())]
    assert [place for place in places if not place.is_relative_to(private_home)] == []


@pytest.mark.skipif(sys.platform != "linux", reason="these are Linux's folders")
def test_the_users_folders_are_where_they_were_released(monkeypatch):
    for variable in ("SHOTPLAN_HOME", "XDG_CONFIG_HOME", "XDG_STATE_HOME"):
        monkeypatch.delenv(variable, raising=False)
    assert [user_folder(kind).relative_to(Path.home()).as_posix() for kind in ("config", "state", "log")] == [
        ".config/shotplan",
        ".local/state/shotplan",
        ".local/state/shotplan/log",
    ]


def test_no_child_process_opens_a_console():
    starts = [
        ast.unparse(node)
        for path in [*ROOT.glob("app/**/*.py"), *ROOT.glob("core/**/*.py")]
        if b"subprocess" in path.read_bytes()
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Call) and ast.unparse(node.func).startswith("subprocess.")
    ]
    assert starts
    assert [each for each in starts if "creationflags=NO_CONSOLE" not in each] == []


def test_the_manuals_commands_suit_cmd():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    text = "\n".join(page.read_text("utf-8") for page in pages)
    commands = re.findall(r"(?m)^shotplan [\w-]+ .*--.*|(?<=`)shotplan [^`\n]*", text)
    assert commands
    assert [each for each in commands if "'" in each or each.endswith("\\")] == []
