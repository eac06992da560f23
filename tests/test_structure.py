"""The shape of the source: packages' faces, names that mean one thing, and documented exports."""

import ast
import inspect
import re
from collections import defaultdict
from pathlib import Path

import core

ROOT = Path(__file__).parents[1]


def trees(*tops):
    return {path: ast.parse(path.read_bytes()) for top in tops for path in (ROOT / top).rglob("*.py")}


def test_the_application_uses_only_the_faces_of_core():
    imported = [
        (path.name, node.module)
        for path, tree in trees("app").items()
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom) and node.module.startswith("core.")
    ]
    assert ("session.py", "core.case") in imported
    assert [each for each in imported if each[1].count(".") > 1] == []


def test_no_public_class_or_function_is_defined_twice():
    places = defaultdict(list)
    for path, tree in trees("app", "core").items():
        for node in tree.body:
            if isinstance(node, ast.ClassDef | ast.FunctionDef) and not node.name.startswith("_"):
                places[node.name].append(path.name)
    assert places["Frame"] == ["frame.py"]
    assert {name: files for name, files in places.items() if len(files) > 1} == {}


def test_each_exported_function_documents_its_parameters():
    functions = [each for name in core.__all__ if inspect.isfunction(each := getattr(core, name))]
    assert core.make_plan in functions
    assert [
        (function.__name__, name)
        for function in functions
        for name in inspect.signature(function).parameters
        if not re.search(rf"(?m)^ +\**{name}:", function.__doc__ or "")
    ] == []
