"""Recordings that lie in several files: a folder, or a list."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from napari_turbsub.io.formats import Hints
from napari_turbsub.io.reading import endings
from napari_turbsub.io.reading.datasets import Dataset
from napari_turbsub.io.reading.reader import NotAStackError, Reader

from .arranging import Group, dataset_of, groups_of
from .members import datasets_of, member_of, survey, without_previews
from .names import in_natural_order
from .sidecars import Sidecar, sidecar_in

_POSITION_FOLDER = re.compile(r"(.*[\W_])?pos(ition)?[\d_-]+|default", re.IGNORECASE)


def datasets_in_folder(folder: Path, hints: Hints) -> list[Dataset]:
    """Hidden files and other strays are ignored."""
    entries = in_natural_order(one for one in folder.iterdir() if not one.name.startswith("."))
    known = endings.PICTURES | endings.STACKS
    if files := [one for one in entries if one.suffix.lower() in known and one.is_file()]:
        return _datasets(folder, files, hints, chosen_by_user=False)
    # Micro-Manager makes a folder for each stage position.
    positions = [one for one in entries if one.is_dir() and _POSITION_FOLDER.fullmatch(one.name)]
    if not positions:
        raise NotAStackError(f"The folder {folder.name} holds no pictures.")
    return [replace(datasets_in_folder(one, hints)[0], name=one.name) for one in positions]


def datasets_in_list(paths: Sequence[Path], hints: Hints) -> list[Dataset]:
    return _datasets(paths[0].parent, in_natural_order(paths), hints, chosen_by_user=True)


def _datasets(folder: Path, files: list[Path], hints: Hints, chosen_by_user: bool) -> list[Dataset]:
    notes: list[str] = []
    found, members = survey(files, hints, notes)
    sidecar = sidecar_in(folder)
    members = without_previews(members, notes)
    found = [_as_folder(folder, one, sidecar, notes) for one in found]
    for group in groups_of(members, sidecar, chosen_by_user) if members else ():
        for variant in _for_each_dataset(group):
            found.append(_as_folder(folder, dataset_of(folder, variant, []), sidecar, notes))
    return found


def _for_each_dataset(group: Group) -> list[Group]:
    """Where all the files offer the same choice, such as of positions, so does the group."""
    choices = {member.choices for member in group.members.values()}
    if len(choices) > 1 or not (names := choices.pop()):
        return [group]
    variants = []
    for number, name in enumerate(names):
        members = {
            path: member_of(path, datasets_of(path, member.hints), member.hints, number)
            for path, member in group.members.items()
        }
        variants.append(replace(group, name=name, members=members))
    return variants


def _as_folder(folder: Path, dataset: Dataset, sidecar: Sidecar, notes: list[str]) -> Dataset:
    def opened() -> Reader:
        reader = dataset.open()
        reader.shown_as = folder
        reader.notes = [*notes, *reader.notes]
        reader.calibration = sidecar.calibration | reader.calibration
        return reader

    return replace(dataset, open=opened)
