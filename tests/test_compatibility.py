"""Whatever a release offered is still there. Each release adds a file from public_surface.py."""

import json
from pathlib import Path

import pytest
from public_surface import surface

RELEASES = sorted(Path(__file__).parent.glob("released-*.json"))


def broken(released, now, where=()):
    """What the release had that is gone or changed. Additions are free."""
    if not isinstance(released, dict) or not isinstance(now, dict):
        return [] if released == now else [(*where, released, now)]
    return [
        fault for key in released for fault in broken(released[key], now.get(key), (*where, key))
    ]


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_the_released_surface_stands(release):
    released, now = json.loads(release.read_text(encoding="utf-8")), surface()
    assert broken(released, now) == []
    for name, parameters in released["signatures"].items():
        added = {key: how for key, how in now["signatures"][name].items() if key not in parameters}
        assert not any(how.endswith("required") for how in added.values()), name


def test_a_removal_and_a_change_are_noticed():
    assert len(broken({"f": {"a": "1", "b": "2"}, "g": {}}, {"f": {"a": "3", "c": "4"}})) == 3
