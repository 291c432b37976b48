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
# In small letters, or on a plate of 1536 wells. Labels such as t01 look the same.
_ANY_WELL = re.compile(
    r"(?<![a-z0-9])(?P<row>[a-z]|a[a-f])(?P<column>[0-3]\d|4[0-8])(?![a-z0-9])", re.IGNORECASE
)
_OPERETTA = re.compile(r"r(\d+)c(\d+)f(\d+)p\d+")
# Plate readers that number their wells.
_NUMBERED = {
    re.compile(r"W0*(\d+)F0*(\d+)T\d{4}Z\d"): "well {} field {}",  # Yokogawa's CQ1
    re.compile(r"--(U\d+)--(V\d+)--.*--(X\d+)--(Y\d+)"): "well {}{} field {}{}",  # Leica's
}
_FIELD = re.compile(
    r"(?<![a-z])(?:f|fld|field|s|site|fov)[ _-]?(\d+)"
    r"|^_(\d+)_(?=\d+d\d+h\d+m|\d+y\d+m\d+d)"  # Incucyte's has no label, but a time behind it
    r"|^_-?\d+_\d+_(\d+)(?:z\d+)?_[a-z].*_\d{3}$"  # Cytation's follows the read and the channel
    r"|^_point[a-p]\d+_(\d+)",  # Nikon's
    re.IGNORECASE,
)
_MOST_NAMED_CHANNELS = 2 * MOST_USUAL_CHANNELS
_ALSO_LABELS = "FINP"  # as of frames, images, numbers and parts


def sites_of(paths: Sequence[Path], hold_runs: bool) -> dict[str, list[Path]]:
    """The files of each well and field, and the rest under "". Empty unless it is a plate."""
    sites = defaultdict(list)
    wells = _wells_in(paths, hold_runs)
    for path in paths:
        if numbers := _OPERETTA.match(path.stem):
            row, column, field = map(int, numbers.groups())
            sites[_site(chr(ord("A") + (row - 1) % 26), column, field)].append(path)
        elif site := _numbered_site(path):
            sites[site].append(path)
        elif well := wells.get(path):
            sites[_site(well["row"].upper(), int(well["column"]), _field_after(well))].append(path)
        else:
            sites[""].append(path)
    return dict(sites) if any(sites) else {}


def _wells_in(paths: Sequence[Path], hold_runs: bool) -> dict[Path, re.Match[str]]:
    """Empty unless it is a plate. The plate's own name, such as E1, may look like a well too."""
    loose = {path: well for path in paths if (well := _ANY_WELL.search(path.stem))}
    if len(loose) == len(paths) and _are_in_rows(loose):
        return loose
    matches = {path: list(_WELL_IN_NAME.finditer(path.stem)) for path in paths}
    first, second = ({path: own[at] for path, own in matches.items() if own[at:]} for at in (0, 1))
    is_prefix = len({one[0] for one in first.values()}) == 1 < len({s[0] for s in second.values()})
    is_prefix &= not {one["row"] for one in second.values()} <= {"C", *_ALSO_LABELS}
    for found in (second, first) if is_prefix else (first,):
        if len(found) > len(paths) / 2 and _are_wells(found, hold_runs):
            return found
    return {}


def _numbered_site(path: Path) -> str | None:
    found = ((pattern.search(path.stem), site) for pattern, site in _NUMBERED.items())
    return next((site.format(*numbers.groups()) for numbers, site in found if numbers), None)


def _site(row: str, column: int, field: int | None) -> str:
    return f"well {row}{column}" + ("" if field is None else f" field {field}")


def _field_after(well: re.Match[str]) -> int | None:
    found = _FIELD.search(well.string[well.end() :])
    return int(next(filter(None, found.groups()))) if found else None


def _are_in_rows(wells: dict[Path, re.Match[str]]) -> bool:
    """Whether the letter changes at one place in the names, which a label's does not."""
    rows = {one["row"].upper() for one in wells.values()}
    starts = {re.sub(r"\d+", "#", one.string[: one.start()]) for one in wells.values()}
    return len(starts) == 1 < len(rows) and not rows <= set("RGB") and _rests(wells) > 1


def _are_wells(wells: dict[Path, re.Match[str]], hold_runs: bool) -> bool:
    """A capital and a number may also count a recording's channels, frames or parts."""
    rows, columns = ({one[part] for one in wells.values()} for part in ("row", "column"))
    is_plain = all(_field_after(one) is not None or "ell" in one[0] for one in wells.values())
    if is_plain or len(rows) > 1:
        return True
    if rows == {"C"} and max(map(int, columns)) <= _MOST_NAMED_CHANNELS:
        return False
    if rows <= set(_ALSO_LABELS):
        return _rests(wells) > _MOST_NAMED_CHANNELS
    return hold_runs or _rests(wells) > 1


def _rests(wells: dict[Path, re.Match[str]]) -> int:
    """How many names there are, once the wells are taken out of them."""
    rests = (path.name[: one.start()] + path.name[one.end() :] for path, one in wells.items())
    return len({Name.of(Path(rest)) for rest in rests})
