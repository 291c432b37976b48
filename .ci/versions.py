"""What `make test-versions` needs to know. Each command prints its answer.

newest-python   the path of the newest Python present
lowest-python   the path of the lowest Python that pyproject.toml allows
lowest-packages pip requirements that hold each dependency at its floor in pyproject.toml
"""

import os
import re
import subprocess
import sys
import tomllib
from collections.abc import Iterator
from pathlib import Path

PYPROJECT = Path(__file__).parents[1] / "pyproject.toml"
Version = tuple[int, ...]

# Only a released CPython has wheels of everything, and a venv needs ensurepip.
_PROBE = """
import ensurepip, sys, sysconfig
assert sys.implementation.name == "cpython" and sys.version_info.releaselevel == "final"
assert not sysconfig.get_config_var("Py_GIL_DISABLED")
print(*sys.version_info[:3], sys.executable)
"""


def candidates() -> Iterator[Path]:
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    for folder in map(Path, os.get_exec_path()):
        named = sorted(folder.glob("python3*"))
        yield from (path for path in named if re.fullmatch(r"python3(\.\d+)?", path.name))
    yield from sorted(pyenv.glob("versions/*/bin/python3"))


def pythons() -> dict[Version, str]:
    """Those that run: pyenv's shim for a version that is not selected does not."""
    found: dict[Version, str] = {}
    for path in candidates():
        try:
            answer = subprocess.check_output(
                [path, "-c", _PROBE], text=True, stderr=subprocess.DEVNULL
            )
        except (OSError, subprocess.CalledProcessError):
            continue
        *version, executable = answer.strip().split(maxsplit=3)
        found.setdefault(tuple(map(int, version)), executable)
    return found


def floors(requirements: list[str]) -> list[str]:
    matches = (re.match(r"([\w.-]+)[^;]*?>=\s*([\w.]+)", one) for one in requirements)
    return [f"{match[1]}=={match[2]}" for match in matches if match]


def answer(question: str) -> str:
    project = tomllib.loads(PYPROJECT.read_text(encoding="utf-8"))["project"]
    if question == "lowest-packages":
        extras = [one for extra in project["optional-dependencies"].values() for one in extra]
        return "\n".join(floors([*project["dependencies"], *extras]))
    floor = project["requires-python"].removeprefix(">=")
    lowest, found = tuple(map(int, floor.split("."))), pythons()
    if question == "lowest-python":
        fitting, wanted = [version for version in found if version[:2] == lowest], floor
    else:
        fitting, wanted = [version for version in found if version >= lowest], f"{floor} or later"
    if not fitting:
        sys.exit(f"No Python {wanted} that can make a venv is on PATH or in pyenv. Install one.")
    return found[max(fitting)]


if __name__ == "__main__":
    if sys.argv[1:] not in (["newest-python"], ["lowest-python"], ["lowest-packages"]):
        sys.exit(__doc__)
    print(answer(sys.argv[1]))
