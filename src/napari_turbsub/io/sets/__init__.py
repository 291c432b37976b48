"""Recordings that lie in several files: a folder, or a list."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from napari_turbsub.io.formats import Hints
from napari_turbsub.io.formats.recognising import module_for
from napari_turbsub.io.reading import endings
from napari_turbsub.io.reading.datasets import Dataset
from napari_turbsub.io.reading.reader import NotAStackError, Reader

from .arranging import Group, dataset_of, groups_of
from .members import Member, datasets_of, member_of, survey, without_previews
from .names import in_natural_order, natural_key
from .plates import WELL, sites_of
from .sidecars import Sidecar, sidecar_in

_POSITION_FOLDER = re.compile(rf"(?i:(.*[\W_])?pos(ition)?[\d_-]+|default)|{WELL}")


def datasets_in_folder(folder: Path, hints: Hints) -> list[Dataset]:
    """Hidden files and other strays are ignored."""
    entries = in_natural_order(one for one in folder.iterdir() if not one.name.startswith("."))
    known = endings.PICTURES | endings.STACKS
    if files := [one for one in entries if one.suffix.lower() in known and one.is_file()]:
        return _datasets(folder, files, hints, chosen_by_user=False)
    # Micro-Manager makes a folder for each stage position, and plate readers one for each well.
    positions = [one for one in entries if one.is_dir() and _POSITION_FOLDER.fullmatch(one.name)]
    if not positions:
        files = [one for one in entries if one.is_file() and module_for(one) not in (None, "zarr")]
        if files:
            return _datasets(folder, files, hints, chosen_by_user=False)
        raise NotAStackError(f"The folder {folder.name} holds no pictures.")
    return [dataset for one in positions for dataset in _at_position(one, hints)]


def _at_position(folder: Path, hints: Hints) -> list[Dataset]:
    found = datasets_in_folder(folder, hints)
    fields = [one for one in found if one.name.startswith(("well ", "position "))]
    if fields[1:]:
        return [replace(one, name=f"{folder.name} {one.name}") for one in fields]
    return [replace(found[0], name=folder.name)]


def datasets_in_list(paths: Sequence[Path], hints: Hints) -> list[Dataset]:
    return _datasets(paths[0].parent, in_natural_order(paths), hints, chosen_by_user=True)


def _datasets(folder: Path, files: list[Path], hints: Hints, chosen_by_user: bool) -> list[Dataset]:
    notes: list[str] = []
    found, members = survey(files, hints, notes)
    sidecar = sidecar_in(folder)
    members = without_previews(members, notes)
    found = [_as_folder(folder, one, sidecar, notes) for one in found]
    for group in _groups(members, sidecar, chosen_by_user) if members else ():
        for variant in _for_each_dataset(group):
            found.append(_as_folder(folder, dataset_of(folder, variant, []), sidecar, notes))
    return found


def _groups(members: list[Member], sidecar: Sidecar, chosen_by_user: bool) -> list[Group]:
    """A plate's wells and fields are never one recording."""
    by_path = {member.path: member for member in members}
    sites = sites_of(list(by_path), any(member.holds_run for member in members))
    if not sites:
        return groups_of(members, sidecar, chosen_by_user)
    groups = []
    for site in sorted(sites, key=lambda site: (not site, natural_key(site))):
        own = groups_of(
            [by_path[path] for path in sites[site]], sidecar, chosen_by_user, bool(site)
        )
        groups += [replace(own[0], name=site), *own[1:]] if site else own
    return groups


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
