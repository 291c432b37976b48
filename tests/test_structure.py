"""The rules that keep the package small."""

import ast
import inspect
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import napari_turbsub as ts

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "src" / "napari_turbsub"
# A part may import only from parts that come before it.
ORDER = [
    *("checks", "options", "notes", "origin", "result", "frames", "simulation", "models"),
    *("motion", "stages", "io", "pipeline", "baselines", "io.saving"),
    *("viewer", "cli", "__init__", "__main__"),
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
    return "io.saving" if list(names[:2]) == ["io", "saving"] else names[0].removesuffix(".py")


def test_imports_run_one_way():
    wrong = []
    for path in PACKAGE.rglob("*.py"):
        part = part_of(path.relative_to(PACKAGE).parts)
        for top, *rest in imports(path):
            upward = top == "napari_turbsub" and ORDER.index(part_of(rest)) > ORDER.index(part)
            if upward or (top in GUI and part != "viewer"):
                wrong.append((path.name, top, *rest))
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
