"""The manual's commands and examples run, its links resolve, and its references are complete."""

import re
import shlex
from pathlib import Path

import pytest

import core
from app.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
HEADLESS = r"shotplan (info|plan|evaluate|batch|demo --out) "


def examples(page):
    """In the page's order: Python as text, and each command that needs no window as its arguments."""
    found = []
    for language, block in re.findall(r"(?ms)^```(\w*)\n(.*?)^```", page.read_text("utf-8")):
        lines = block.replace("\\\n", "").splitlines() if language == "sh" else []
        found += [shlex.split(line, comments=True)[1:] for line in lines if re.match(HEADLESS, line)]
        found += [block] * (language == "python")
    return found


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda p: p.name)
def test_commands_and_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in examples(page):
        if isinstance(example, str):
            exec(example, names)
        else:
            assert main(example) == 0, example
    assert list(tmp_path.rglob("plan.json"))


def test_links_resolve_and_the_readme_lists_every_page():
    links = {page: re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")) for page in PAGES}
    assert [
        (page.name, link) for page in PAGES for link in links[page] if not (page.parent / link).exists()
    ] == []
    assert {f"docs/{page.name}" for page in PAGES[1:]} <= set(links[PAGES[0]])


def test_every_flag_and_public_name_is_in_the_reference(capsys):
    def help_of(*command):
        with pytest.raises(SystemExit):
            main([*command, "--help"])
        return capsys.readouterr().out

    def flags_in(text):
        return set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", text))

    def prose(name):
        """An example that happens to use something does not explain it."""
        return re.sub(r"(?ms)^```.*?^```", "", (ROOT / "docs" / name).read_text("utf-8"))

    commands = re.search(r"\{([a-z,-]+)\}", help_of())[1].split(",")
    flags = flags_in(help_of() + "".join(map(help_of, commands)))
    assert {"--target", "--probe"} <= flags
    assert flags - {"--help"} == flags_in(prose("command-line.md")) - {"--help"}
    assert set(core.__all__) - set(re.findall(r"`(\w+)[(`]", prose("python-api.md"))) == set()


def test_links_to_headings_resolve():
    def headings(page):
        titles = re.findall(r"(?m)^#+ (.*)", page.read_text("utf-8"))
        return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}

    assert [
        (page.name, link, heading)
        for page in PAGES
        for link, heading in re.findall(r"\]\((?!http)([^)#]*)#([^)]+)\)", page.read_text("utf-8"))
        if heading not in headings(page.parent / link if link else page)
    ] == []


def test_the_source_files_that_the_pages_name_exist():
    assert [
        (page.name, path)
        for page in PAGES
        for path in re.findall(r"`((?:app|core|tests|resources|scripts)/[\w./-]*)`", page.read_text("utf-8"))
        if not (ROOT / path).exists()
    ] == []
