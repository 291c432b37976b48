"""The files of a folder or a list: what each holds, and which are only previews."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import prod
from pathlib import Path

from napari_turbsub.io import endings
from napari_turbsub.io.axes import COLOUR_SAMPLES
from napari_turbsub.io.datasets import Dataset, by_position, likeliest
from napari_turbsub.io.errors import ChangedError, UnreadableError, reading
from napari_turbsub.io.formats import Hints, datasets_in
from napari_turbsub.io.joining import Part
from napari_turbsub.io.reader import Reader, check_limits, some_names

from .names import Name, is_preview


@dataclass(frozen=True)
class Member:
    """A file, and the likeliest of its datasets."""

    part: Part
    depth: int  # bytes in a value
    choices: tuple[Dataset, ...]  # all its datasets, if it has several
    hints: Hints

    @property
    def path(self) -> Path:
        return self.part.path

    @property
    def size(self) -> tuple[int, ...]:
        """A picture's height and width."""
        return tuple(size for one, size in zip(*self.part.frame) if one in "YX")

    @property
    def holds_run(self) -> bool:
        """Whether it has several frames, or what may be frames under another label."""
        return replace(self.part, lone_is_time=True).count > 1

    @property
    def quality(self) -> tuple[int, bool, int]:
        return prod(self.size), self.path.suffix.lower() not in endings.LOSSY, self.depth


def datasets_of(path: Path, hints: Hints) -> list[Dataset]:
    return [one for dataset in datasets_in(path, hints) for one in by_position(path, dataset)]


def member_of(path: Path, found: list[Dataset], hints: Hints, number: int | None = None) -> Member:
    number = likeliest(found) if number is None else number
    first = [_open(path, found, number)]
    reader = first[0]
    check_limits(path, 1, reader.shape[-2:])
    letters, shape, depth = reader.letters, reader.shape, reader.dtype.itemsize
    if reader.holds_file:
        first.clear()
    part = Part(path, letters, shape, partial(_reopen, path, hints, number, first))
    choices = [replace(one, open=part.open) for one in found] if len(found) > 1 else ()
    return Member(part, depth, tuple(choices), hints)


def _open(path: Path, found: list[Dataset], number: int) -> Reader:
    if number >= len(found):
        raise ChangedError(path)
    found[number].check_limits(path)
    with reading(path):
        return found[number].open()


def _reopen(path: Path, hints: Hints, number: int, unused: list[Reader]) -> Reader:
    return unused.pop() if unused else _open(path, datasets_of(path, hints), number)


def survey(
    paths: Sequence[Path], hints: Hints, notes: list[str]
) -> tuple[list[Dataset], list[Member]]:
    """The recordings whose headers tie files together, and all the other files."""
    stated: list[Dataset] = []
    members, unreadable = [], {}
    given, tied = set(paths), set()
    for path in paths:
        if path in tied:
            continue
        try:
            own, found = hints, datasets_of(path, hints)
            if any(len(one.files) > 1 or set(one.files) - {path} for one in found):
                if whole := [one for one in found if set(one.files) <= given]:
                    stated += [replace(one, preferred=False) for one in whole]
                    tied |= {file for one in whole for file in one.files}
                if path in tied:
                    continue
                own = replace(hints, alone=True)
                found = datasets_of(path, own)
            members.append(member_of(path, found, own))
        except UnreadableError as error:
            unreadable[path.name] = error
    if not (stated or members):
        raise UnreadableError(
            f"No picture in {paths[0].parent.name} can be used. {next(iter(unreadable.values()))}"
        )
    if unreadable:
        notes.append(f"Skipped (unreadable): {some_names(list(unreadable))}.")
    return stated, _with_colours([one for one in members if one.path not in tied])


def _with_colours(members: list[Member]) -> list[Member]:
    """Where file after file has three bare planes, those are colours and not frames."""
    counts = Counter(member.part.count for member in members).most_common(1)
    if len(members) < 2 or counts[0][0] not in COLOUR_SAMPLES:
        return members

    def again(member: Member) -> Member:
        if member.path.suffix.lower() not in endings.TIFF | endings.FITS:
            return member
        hints = replace(member.hints, among_others=True)
        return member_of(member.path, datasets_of(member.path, hints), hints)

    return [again(member) for member in members]


def without_previews(members: list[Member], notes: list[str]) -> list[Member]:
    """A preview is named so, or has a better twin, or is smaller or shallower than a recording."""
    named = [member for member in members if not is_preview(member.path)] or members
    twins = defaultdict(list)
    for member in named:
        twins[member.path.with_suffix("")].append(member)
    kept = [max(same, key=lambda member: member.quality) for same in twins.values()]
    kept = _deepest_full_size(kept)
    paths = {member.path for member in kept}
    if previews := [member.path.name for member in members if member.path not in paths]:
        notes.append(f"Skipped (previews or copies of the frames): {some_names(previews)}.")
    return kept


def _deepest_full_size(members: list[Member]) -> list[Member]:
    """Drop any sequence that is poorer than another, and shows the same picture or is smaller."""
    sequences = defaultdict(list)
    for member in members:
        lossy = member.path.suffix.lower() in endings.LOSSY
        sequences[Name.of(member.path).pattern, lossy].append(member)
    usual = {
        key: Counter(member.quality for member in sequence).most_common(1)[0][0]
        for key, sequence in sequences.items()
    }
    frames = {key: sum(one.part.count for one in sequence) for key, sequence in sequences.items()}
    numbers = {key: {Name.of(one.path).numbers for one in sequences[key]} for key in sequences}
    recordings = [key for key in sequences if frames[key] > 1]

    def is_poorer(key: tuple[str, bool], other: tuple[str, bool]) -> bool:
        is_8_bit_copy = usual[key][2] == 1 or not usual[key][1]
        has_twins = len(numbers[key] & numbers[other]) > 1
        return (
            usual[key] < usual[other]
            and has_twins
            and (usual[key][0] < usual[other][0] or is_8_bit_copy)
        )

    poorer = [key for key in recordings if any(is_poorer(key, other) for other in recordings)]
    dropped = {member.path for key in poorer for member in sequences[key]}
    return [member for member in members if member.path not in dropped]
