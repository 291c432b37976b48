"""Arranging files as recordings, by their names and what they hold."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise, product
from math import prod
from pathlib import Path

from napari_turbsub.io.reading.axes import remedy
from napari_turbsub.io.reading.datasets import Dataset
from napari_turbsub.io.reading.joining import Frame, joined
from napari_turbsub.io.reading.reader import some_names

from .members import Member
from .names import Name, Place, by_pattern, channel_order, is_calibration, names_channel, places
from .sidecars import Sidecar

_MOST_CHANNELS = 8  # more, as a file's only axis or as words in names, are something else
_JOINED_IN_TIME = "axes='TTYX'"
_MINOR_SHARE = 0.25  # of the main sequence; so few files under another name are its odd frames
_FEWEST_IN_SEQUENCE = 3  # files, for those outside the sequence to be strays


@dataclass(frozen=True)
class Group:
    """Files that are one recording."""

    name: str
    members: dict[Path, Member]
    places: dict[Path, Place]
    notes: tuple[str, ...] = ()

    @property
    def values(self) -> int:
        return sum(prod(member.part.shape) for member in self.members.values())


def groups_of(
    members: list[Member], sidecar: Sidecar, chosen_by_user: bool, in_plate: bool = False
) -> list[Group]:
    """The likeliest first. A list that the user made is not split by its names alone."""
    by_path = {member.path: member for member in members}
    sequences = by_pattern(list(by_path))

    def group(name: str, paths: list[Path]) -> Group:
        own = {path: by_path[path] for path in paths}
        hold_runs = any(member.holds_run for member in own.values())
        return Group(name, own, places(paths, hold_runs or in_plate, sidecar.cycles_are_volumes))

    groups = [group(name, paths) for name, paths in sequences.items()]
    if len(groups) == 1:
        in_several_folders = len({path.parent for path in by_path}) > 1
        names_repeat = len(set(groups[0].places.values())) < len(members)
        if in_several_folders and names_repeat:
            return [_in_given_order(members)]
        return list(_by_position(groups[0]))
    if channels := _as_channels(groups):
        return [*_by_position(channels), *_largest_first(groups)]
    together = _in_given_order(members)
    if chosen_by_user or not _are_separate(groups):
        return [together]
    apart = _largest_first(groups)
    main, *others = (len(one.members) for one in apart)
    odd_frames = min(others) > 1 and sum(others) < _MINOR_SHARE * main
    if odd_frames and not any(is_calibration(one.name) for one in apart):
        return [together, *apart]
    return [one for whole in apart for one in _by_position(whole)]


def _in_given_order(members: list[Member]) -> Group:
    order = {member.path: Place((number,)) for number, member in enumerate(members)}
    return Group("all files", {member.path: member for member in members}, order)


def _largest_first(groups: list[Group]) -> list[Group]:
    return sorted(groups, key=lambda group: (is_calibration(group.name), -group.values))


def _are_separate(groups: list[Group]) -> bool:
    """Pictures whose names are all different, or whose numbers run on, are one recording."""
    members = [member for group in groups for member in group.members.values()]
    if any(one.holds_run for one in members):
        return True
    longest = max(len(group.members) for group in groups)
    numbers = [Name.of(path).numbers for group in groups for path in group.members]
    if any(is_calibration(group.name) for group in groups) and longest > 1:
        return True
    if all(numbers) and len(set(numbers)) == len(members):
        return False
    return longest >= _FEWEST_IN_SEQUENCE and len(groups) <= len(members) / 2


def _as_channels(groups: list[Group]) -> Group | None:
    """Sequences whose names differ in a word, and that have the same numbers and pictures."""
    alike = defaultdict(list)
    for group in groups:
        first = next(iter(group.members.values()))
        if not is_calibration(group.name) and (len(group.members) > 1 or first.holds_run):
            start = Name.of(first.path).numbers[-1:]
            alike[first.part.frame, first.path.suffix.lower(), start].append(group)
    found = max(alike.values(), key=len, default=[])
    if not 2 <= len(found) <= _MOST_CHANNELS:
        return None
    lengths = [len(group.members) for group in found]
    if max(lengths) == 1 and not all(names_channel(group.name) for group in found):
        return None
    if (
        max(lengths) - min(lengths) > max(lengths) // 4
        or min(lengths) < max(len(group.members) for group in groups) // 2
    ):
        return None
    found.sort(key=lambda group: channel_order(group.name))
    members = {path: member for group in found for path, member in group.members.items()}
    where = {
        path: replace(place, channel=(number, *place.channel))
        for number, group in enumerate(found)
        for path, place in group.places.items()
    }
    names = some_names([group.name for group in found])
    return Group("all channels", members, where, (f"Took these sequences as channels: {names}.",))


def _by_position(group: Group) -> Iterator[Group]:
    positions = sorted({place.position for place in group.places.values()})
    for position in positions:
        own = {path: place for path, place in group.places.items() if place.position == position}
        name = f"position {' '.join(map(str, position))}" if len(positions) > 1 else group.name
        yield Group(name, {path: group.members[path] for path in own}, own, group.notes)


def dataset_of(folder: Path, group: Group, notes: list[str]) -> Dataset:
    notes = [*notes, *group.notes]
    members = _of_usual_kind(group, notes)
    at = {replace(group.places[member.path], position=()): member for member in members}
    times, planes, channels = (
        sorted({getattr(place, field) for place in at}) for field in ("time", "plane", "channel")
    )
    cells = list(product(planes, channels))
    whole = [time for time in times if all(Place(time, *cell) in at for cell in cells)]
    if len(at) < len(members) or len(whole) * len(cells) * 2 < len(members):
        # The numbers make no grid, so they are no planes or channels.
        parts, across = [member.part for member in members], Frame("", ())
    else:
        parts = [at[Place(time, *cell)].part for time in whole for cell in cells]
        long = [(one, len(seen)) for one, seen in zip("ZC", (planes, channels)) if len(seen) > 1]
        across = Frame("".join(one for one, _ in long), tuple(size for _, size in long))
        used = {part.path for part in parts}
        if lonely := [member.path.name for member in members if member.path not in used]:
            notes.append(f"Skipped (a channel or plane is missing): {some_names(lonely)}.")
    if any(part.count > 1 for part in parts) and not _run_on([part.path for part in parts], across):
        names = some_names([part.path.name for part in parts], 3)
        notes.append(f"Joined {names} as one recording. If they are several, open each on its own.")
    return joined(folder, group.name, parts, across, notes)


def _run_on(paths: list[Path], across: Frame) -> bool:
    """Whether their last numbers count up by one, as those of a split recording do."""
    numbers = [Name.of(path).numbers for path in paths[:: prod(across.shape)]]
    return all(
        len(after) > len(before) or sum(after) - sum(before) == 1
        for before, after in pairwise(numbers)
    )


def _of_usual_kind(group: Group, notes: list[str]) -> list[Member]:
    members = list(group.members.values())
    if _lone_axes_are_time(group):
        members = [replace(one, part=replace(one.part, lone_is_time=True)) for one in members]
    frames: Counter[Frame] = Counter()
    for member in members:
        frames[member.part.frame] += member.part.count
    usual = max(frames, key=lambda frame: (frames[frame], prod(frame.shape)))
    if odd := [member.path.name for member in members if member.part.frame != usual]:
        notes.append(f"Skipped (another size): {some_names(odd)}.")
    if usual.letters == "ZYX" and len(members) > 1:
        notes.append(
            f"Each file is taken as one moment of {usual.shape[0]} planes, as its header says. "
            f"If those are frames in time, give {remedy(_JOINED_IN_TIME)}."
        )
    return [member for member in members if member.part.frame == usual]


def _lone_axes_are_time(group: Group) -> bool:
    """ImageJ calls the frames of a plain stack slices, and tifffile calls them channels."""
    frames = Counter(member.part.frame for member in group.members.values())
    lone = [frame for frame in frames if len(frame.letters.strip("YXS")) == 1]
    too_many = any(frame.letters[0] == "C" and frame.shape[0] > _MOST_CHANNELS for frame in lone)
    one_moment = len({place.time for place in group.places.values()}) == 1
    is_volume = len(group.members) > 2 * _FEWEST_IN_SEQUENCE and len(frames) == 2
    uneven = len({frame.shape[0] for frame in lone}) > 1 and not is_volume
    return too_many or one_moment or uneven
