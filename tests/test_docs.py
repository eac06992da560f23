"""The manual's commands and examples run, its links resolve, and its references are complete."""

import re
import shlex
from pathlib import Path

import pytest

import core
from app.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


def headless_commands(page):
    lines = [line for block in blocks(page, "sh") for line in block.replace("\\\n", "").splitlines()]
    return [
        shlex.split(line, comments=True)[1:]
        for line in lines
        if re.match(r"shotplan (info|plan|demo --out) ", line)
    ]


@pytest.mark.parametrize(
    "page", [p for p in PAGES if headless_commands(p) or blocks(p, "python")], ids=lambda p: p.name
)
def test_commands_and_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for command in headless_commands(page):
        assert main(command) == 0, command
    names = {}
    for example in blocks(page, "python"):
        exec(example, names)
    assert list(tmp_path.rglob("plan.json"))


def test_links_resolve_and_the_readme_lists_every_page():
    links = {page: re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")) for page in PAGES}
    assert [
        (page.name, link) for page in PAGES for link in links[page] if not (page.parent / link).exists()
    ] == []
    assert {f"docs/{page.name}" for page in PAGES[1:]} <= set(links[PAGES[0]])


def test_every_flag_and_public_name_is_in_the_reference(capsys):
    for command in ("plan", "info", "demo"):
        with pytest.raises(SystemExit):
            main([command, "--help"])
    flags = set(re.findall(r"--[a-z-]+", capsys.readouterr().out))
    assert [flag for flag in flags if flag not in (ROOT / "docs/command-line.md").read_text("utf-8")] == []
    assert [
        name for name in core.__all__ if f"`{name}" not in (ROOT / "docs/python-api.md").read_text("utf-8")
    ] == []
