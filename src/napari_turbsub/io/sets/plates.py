"""The wells and fields of a plate, by the names that plate readers give their files."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from napari_turbsub.io.reading.axes import MOST_USUAL_CHANNELS

from .names import Name

# Rows are capitals from A to P, and columns run to 24.
WELL = r"(?:[Ww]ell[ _-]?)?(?P<row>[A-P])(?: - )?(?P<column>0?[1-9]|1\d|2[0-4])(?!\d)"
_WELL_IN_NAME = re.compile(rf"(?<![A-Za-z0-9]){WELL}(?![A-Za-z]{{2}})")
_OPERETTA = re.compile(r"r(\d+)c(\d+)f(\d+)p\d+")
_FIELD = re.compile(
    r"(?<![a-z])(?:f|fld|field|s|site|fov)[ _-]?(\d+)"
    r"|^_(\d+)_(?=\d+d\d+h\d+m|\d+y\d+m\d+d)",  # Incucyte's has no label, but a time behind it
    re.IGNORECASE,
)
_MOST_NAMED_CHANNELS = 2 * MOST_USUAL_CHANNELS
_ALSO_LABELS = "FINP"  # as of frames, images, numbers and parts


def sites_of(paths: Sequence[Path], hold_runs: bool) -> dict[str, list[Path]]:
    """The files of each well and field, and the rest under "". Empty unless it is a plate."""
    sites = defaultdict(list)
    wells = {path: _WELL_IN_NAME.search(path.stem) for path in paths}
    found = {path: well for path, well in wells.items() if well}
    is_plate = len(found) > len(paths) / 2 and _are_wells(found, hold_runs)
    for path, well in wells.items():
        if numbers := _OPERETTA.match(path.stem):
            row, column, field = map(int, numbers.groups())
            sites[_site(chr(ord("A") + (row - 1) % 26), column, field)].append(path)
        elif is_plate and well:
            sites[_site(well["row"], int(well["column"]), _field_after(well))].append(path)
        else:
            sites[""].append(path)
    return dict(sites) if any(sites) else {}


def _site(row: str, column: int, field: int | None) -> str:
    return f"well {row}{column}" + ("" if field is None else f" field {field}")


def _field_after(well: re.Match[str]) -> int | None:
    found = _FIELD.search(well.string[well.end() :])
    return int(found[1] or found[2]) if found else None


def _are_wells(wells: dict[Path, re.Match[str]], hold_runs: bool) -> bool:
    """A capital and a number may also count a recording's channels, frames or parts."""
    rows, columns = ({one[part] for one in wells.values()} for part in ("row", "column"))
    is_plain = all(_field_after(one) is not None or "ell" in one[0] for one in wells.values())
    if is_plain or len(rows) > 1:
        return True
    if rows == {"C"} and max(map(int, columns)) <= _MOST_NAMED_CHANNELS:
        return False
    rests = {Name.of(Path(_WELL_IN_NAME.sub("", path.name, 1))) for path in wells}
    if rows <= set(_ALSO_LABELS):
        return len(rests) > _MOST_NAMED_CHANNELS
    return hold_runs or len(rests) > 1
