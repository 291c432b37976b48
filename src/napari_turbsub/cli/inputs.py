"""The recordings that a command is given, and a name for each one's files."""

import os
from argparse import Namespace
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from napari_turbsub.frames.provenance import input_files
from napari_turbsub.io.opening import Request, Statement, as_path, open_quietly
from napari_turbsub.io.reading.datasets import recordings_among
from napari_turbsub.io.reading.endings import PICTURES, STACKS
from napari_turbsub.io.stack import Stack
from napari_turbsub.origin import InputFile


@dataclass(frozen=True)
class Input:
    path: Path
    statement: Statement
    is_one_of_many: bool = False  # stage positions or other datasets, in one file

    def __str__(self) -> str:
        return f"{self.path}{f' (dataset {self.statement.dataset})' * self.is_one_of_many}"

    @property
    def stem(self) -> str:
        stem = self.path.resolve().name if self.path.is_dir() else self.path.stem
        return stem + f"_p{self.statement.dataset}" * self.is_one_of_many

    def open(self) -> Stack:
        return open_quietly(self.path, self.statement)


def inputs_of(asked: Namespace) -> list[Input]:
    statement = Statement.among(vars(asked))
    if asked.all_positions and statement.dataset is not None:
        raise ValueError("Give --dataset or --all-positions, but not both.")
    inputs = []
    for path in asked.inputs:
        numbers: list[int] = []
        if asked.all_positions:
            with suppress(ValueError, OSError):  # it fails again in its turn, and is reported then
                numbers = recordings_among(Request((as_path(path),), statement).datasets())
        many = [Input(path, replace(statement, dataset=number), True) for number in numbers]
        inputs += many if many[1:] else [Input(path, statement)]
    return inputs


def outputs_for(
    inputs: Sequence[Input], output: str, endings: Collection[str], in_folder: str, wanted: str
) -> list[Path]:
    """The file that `output` names, or one in that folder for each, with `in_folder` appended."""
    path = Path(output)
    is_folder = path.is_dir() and path.suffix.lower() not in set(endings) & {".zarr"}
    names_file = path.suffix and not is_folder and not output.endswith(("/", os.sep))
    if names_file and path.suffix.lower() in endings and len(inputs) > 1:
        raise ValueError(f"With several inputs, the output must be a folder, not {path.name}.")
    if names_file and len(inputs) == 1:
        if path.suffix.lower() not in endings:
            raise ValueError(f"{path.name} must end in {wanted}, or in / for a folder.")
        path.parent.mkdir(parents=True, exist_ok=True)
        return [path]
    path.mkdir(parents=True, exist_ok=True)
    outputs, taken = [], set()
    for one in inputs:
        name, copy = one.stem, 1
        while name.casefold() in taken:
            name = f"{one.stem}_{(copy := copy + 1)}"
        taken.add(name.casefold())
        outputs.append(path / f"{name}{in_folder}")
    return outputs


def files_of_all(
    inputs: Sequence[Input], others: Iterable[Path], replaced: Iterable[Path]
) -> tuple[InputFile, ...]:
    """No job may write over any job's input, which can have more files than the one named."""
    paths = [*(one.path for one in inputs), *others]
    if any(map(os.path.exists, replaced)):  # or else nothing is at risk, and opening takes time
        for one in inputs:
            with suppress(Exception):  # it fails again in its turn, and is reported then
                paths += one.open().files
    return input_files(paths)


def check_not_among_frames(path: Path, inputs: Sequence[Path]) -> None:
    """Where an input is a folder, any picture in it may be a frame."""
    in_input = any(one.is_dir() and one.samefile(path.parent) for one in inputs)
    if in_input and path.suffix.lower() in PICTURES | STACKS:
        raise ValueError(f"{path.name} would lie among the frames. Choose another folder.")
