"""The files of a folder or a list: what each holds, and which are only previews."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from napari_turbsub.io.formats import Hints, datasets_in
from napari_turbsub.io.reading import endings
from napari_turbsub.io.reading.axes import COLOUR_SAMPLES
from napari_turbsub.io.reading.datasets import Dataset, by_position, likeliest
from napari_turbsub.io.reading.errors import ChangedError, UnreadableError, reading
from napari_turbsub.io.reading.joining import Part
from napari_turbsub.io.reading.reader import Reader, some_names

from .names import Name, is_preview

_MOST_PREVIEWS = 4  # for each frame; a sequence that is longer still is a recording of its own


class Quality(NamedTuple):
    """The better of two is the greater."""

    pixels: int
    is_lossless: bool
    depth: int  # bytes in a value


@dataclass(frozen=True)
class Member:
    """A file, and the likeliest of its datasets."""

    part: Part
    quality: Quality
    choices: tuple[str, ...]  # the names of all its datasets, if it has several
    hints: Hints

    @property
    def path(self) -> Path:
        return self.part.path

    @property
    def holds_run(self) -> bool:
        """Whether it has several frames, or what may be frames under another label."""
        return replace(self.part, lone_is_time=True).count > 1


def datasets_of(path: Path, hints: Hints) -> list[Dataset]:
    return [one for dataset in datasets_in(path, hints) for one in by_position(path, dataset)]


def member_of(path: Path, found: list[Dataset], hints: Hints, number: int | None = None) -> Member:
    number = likeliest(found) if number is None else number
    reader = _open(path, found, number)
    unused = [] if reader.holds_file else [reader]  # so that it need not be opened twice
    part = Part(path, reader.letters, reader.shape, partial(_reopen, path, hints, number, unused))
    is_lossless = path.suffix.lower() not in endings.LOSSY
    quality = Quality(found[number].pixels, is_lossless, reader.dtype.itemsize)
    return Member(part, quality, tuple(one.name for one in found) * (len(found) > 1), hints)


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
    kept = [max(same, key=lambda one: (one.holds_run, one.quality)) for same in twins.values()]
    kept = _deepest_full_size(kept)
    paths = {member.path for member in kept}
    if previews := [member.path.name for member in members if member.path not in paths]:
        notes.append(f"Skipped (previews or copies of the frames): {some_names(previews)}.")
    return kept


def _deepest_full_size(members: list[Member]) -> list[Member]:
    """Drop a sequence of smaller pictures, or of 8-bit copies with the same numbers."""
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
        own, better = usual[key], usual[other]
        if own >= better or frames[key] > _MOST_PREVIEWS * frames[other]:
            return False
        has_twins = len(numbers[key] & numbers[other]) > 1
        if own.pixels < better.pixels:
            return has_twins or frames[key] == len(sequences[key])
        return has_twins and (own.depth == 1 or not own.is_lossless)

    poorer = [key for key in recordings if any(is_poorer(key, other) for other in recordings)]
    dropped = {member.path for key in poorer for member in sequences[key]}
    return [member for member in members if member.path not in dropped]
