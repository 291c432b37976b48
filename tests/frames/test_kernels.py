import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import napari_turbsub as ts

CODE = """
import numpy as np, napari_turbsub as ts
from napari_turbsub.frames.kernels import squared_distance
ts.restore, ts.open_stack, ts.baselines.__all__  # these import every other kernel
print(squared_distance(np.ones((2, 3), "f4"), np.zeros((2, 3), "f4")))
"""


@pytest.mark.parametrize("writable", [False, True])
def test_kernels_run_anywhere_and_are_cached_where_they_can_be(tmp_path, writable):
    package, home = tmp_path / "napari_turbsub", tmp_path / "home"
    shutil.copytree(Path(ts.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in a folder's place stops even root, whom permissions do not.
    home.touch()
    if not writable:
        for module in package.rglob("__init__.py"):
            module.with_name("__pycache__").touch()
    env = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    env |= {"HOME": str(home), "XDG_CACHE_HOME": str(home), "PYTHONPATH": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-c", CODE], env=env, cwd=tmp_path)
    assert float(printed) == 6
    assert any(package.rglob("*.nbi")) == writable


CHAIN = {
    "constants": "STEP = 1",
    "inner": "from constants import STEP\n@kernel\ndef inner():\n    return 10 + STEP",
    "outer": "from inner import inner\n@kernel\ndef outer():\n    return inner()",
}


@pytest.mark.parametrize(
    ("file", "old", "new", "expected"), [("inner", "10", "200", 201), ("constants", "1", "55", 65)]
)
def test_a_cached_kernel_follows_a_change_in_another_file(tmp_path, file, old, new, expected):
    def run(sources):
        for name, source in sources.items():
            path = tmp_path / f"{name}.py"
            source = f"from napari_turbsub.frames.compiling import kernel\n{source}\n"
            if not path.exists() or path.read_text() != source:
                path.write_text(source)
        code = "from outer import outer; print(outer(), len(outer.stats.cache_hits))"
        printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path)
        return tuple(map(int, printed.split()))

    assert (run(CHAIN), run(CHAIN)) == ((11, 0), (11, 1))
    assert run(CHAIN | {file: CHAIN[file].replace(old, new)}) == (expected, 0)
