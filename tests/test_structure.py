"""The rules that keep the package small."""

import ast
import inspect
import subprocess
import sys
from collections import defaultdict
from dataclasses import fields
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import napari_turbsub as ts

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "src" / "napari_turbsub"
# A part may import only from parts that come before it.
ORDER = [
    *("checks", "options", "notes", "progress", "origin", "frames", "io", "motion", "result"),
    *("simulation", "models", "sensor", "screening", "fusion", "finishing", "video", "pipeline"),
    *("saving", "baselines", "viewer", "cli", "__init__", "__main__"),
]
GUI = {"napari", "magicgui", "qtpy", "superqt", "pyqtgraph"}


def imports(path):
    package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from ([*module.split("."), alias.name] for alias in node.names)


def part_of(names):
    return names[0].removesuffix(".py")


def test_imports_run_one_way():
    wrong = []
    for path in PACKAGE.rglob("*.py"):
        part = part_of(path.relative_to(PACKAGE).parts)
        for top, *rest in imports(path):
            upward = top == "napari_turbsub" and ORDER.index(part_of(rest)) > ORDER.index(part)
            if upward or (top in GUI and part != "viewer"):
                wrong.append((path.name, top, *rest))
    assert wrong == []


def folder_of(names):
    """The deepest folder along a path of modules."""
    return max(
        (tuple(names[:depth]) for depth in range(len(names) + 1)),
        key=lambda folder: PACKAGE.joinpath(*folder).is_dir() * len(folder),
    )


def test_no_folders_import_each_other():
    """Not by way of others either."""
    needs = defaultdict(set)
    for path in PACKAGE.rglob("*.py"):
        own = folder_of(path.relative_to(PACKAGE).parts)
        theirs = {folder_of(rest) for top, *rest in imports(path) if top == "napari_turbsub"}
        needs[own] |= theirs - {own, ()}
    assert ("motion", "tracking") in needs["screening",]
    list(TopologicalSorter(needs).static_order())  # raises CycleError


def test_the_tests_have_the_folders_of_the_source():
    def folders(root, pattern):
        return {path.parent.name for path in root.glob(f"*/{pattern}")}

    assert folders(ROOT / "tests", "test_*.py") == folders(PACKAGE, "__init__.py")


def test_only_its_own_module_touches_the_private_fields_of_a_result():
    private = {field.name for field in fields(ts.Result) if field.name.startswith("_")}
    assert private
    wrong = []
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "result.py"}:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            is_read = isinstance(node, ast.Attribute) and ast.unparse(node.value) != "self"
            name = node.attr if is_read else node.arg if isinstance(node, ast.keyword) else None
            wrong += [(path.name, name)] * (name in private)
    assert wrong == []


def test_importing_and_help_load_nothing_heavy():
    code = (
        "import sys, napari_turbsub.cli.arguments as a; a.parser().format_help();"
        "print({'numpy', 'napari', 'qtpy', 'numba', 'cv2'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


PUBLIC = {name: getattr(ts, name) for name in ts.__all__ if name != "baselines"}
PUBLIC |= {f"baselines.{name}": getattr(ts.baselines, name) for name in ts.baselines.__all__}


@pytest.mark.parametrize("name", PUBLIC)
def test_each_public_name_and_option_is_in_the_reference(name):
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert f"ts.{name}" in reference
    options = inspect.signature(PUBLIC[name]).parameters
    assert [one for one in options if one not in reference and not one.startswith("_")] == []


def test_the_installed_manifest_is_valid_and_current():
    from npe2 import PluginManifest

    installed = PluginManifest.from_distribution("napari-turbsub")
    installed.validate_imports()
    assert installed.contributions == PluginManifest.from_file(ROOT / "napari.yaml").contributions
