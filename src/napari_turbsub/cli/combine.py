"""`turbsub combine`: a colour picture from each three inputs."""

import logging
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_turbsub.finishing.combining import combine
from napari_turbsub.finishing.sharpening import Settings, Sharpener
from napari_turbsub.finishing.tone import finish
from napari_turbsub.frames import Array
from napari_turbsub.io.opening import Statement, open_pictures
from napari_turbsub.notes import NoteKind, kind_of
from napari_turbsub.options import OPTIONS
from napari_turbsub.origin import Axis, Capture, InputFile, Origin
from napari_turbsub.pipeline.api import restore
from napari_turbsub.progress import Progress
from napari_turbsub.result import Result, input_of
from napari_turbsub.saving import IMAGE_ENDINGS, check_target, read_saved
from napari_turbsub.saving.images import StoredImage, save_image
from napari_turbsub.saving.layout import SavedLayout

from .finishing import sharpened_as_asked, sharpening_asked, tone_asked
from .inputs import Input, check_not_among_frames, files_of_all, outputs_for
from .terminal import Legs, each_of, print_result, say


class _Colour(NamedTuple):
    picture: Result | Array
    origin: Origin  # with the picture's own pixel size
    white: float


def combine_all(asked: Namespace) -> int:
    logging.getLogger("tifffile").disabled = True  # our own warnings say the same
    sharpening_asked(asked), tone_asked(asked)  # a wrong flag fails before any work
    if len(asked.inputs) % 3:
        raise ValueError(
            f"Give three inputs for each picture, as red, green and blue, not {len(asked.inputs)}."
        )
    inputs = [Input(path, Statement.among(vars(asked))) for path in asked.inputs]
    name_end, wanted = f"_rgb.{asked.format}", ".tif, .png, .jpg or .fits"
    outputs = outputs_for(inputs[1::3], asked.output, IMAGE_ENDINGS, name_end, wanted)
    masters = [Path(getattr(asked, one)) for one in ("dark", "flat") if one in asked]
    protected = files_of_all(inputs, masters, outputs if asked.overwrite else ())
    threes = [inputs[at : at + 3] for at in range(0, len(inputs), 3)]
    names = [", ".join(map(str, three)) for three in threes]

    def write(number: int, legs: Legs) -> None:
        _write(threes[number], outputs[number], protected, asked, legs([1] * 3))
        print_result(f"{names[number]} -> {outputs[number]}")

    return each_of(zip(names, range(len(names))), len(names), write, asked.quiet, "pictures")


def _write(
    three: Sequence[Input],
    output: Path,
    protected: Sequence[InputFile],
    asked: Namespace,
    legs: Sequence[Progress],
) -> None:
    check_not_among_frames(output, asked.inputs)
    check_target(output, False, asked.bits, asked.overwrite, protected)
    colours = [_colour(given, asked, progress) for given, progress in zip(three, legs)]
    tone, green = tone_asked(asked), colours[1]
    picture = finish(combine(*(one.picture for one in colours)), **asdict(tone))
    like = replace(green.origin, captured=Capture.spanning([c.origin.captured for c in colours]))
    image = StoredImage.of_colours(picture, like, 1 if tone.stretch else green.white)
    save_image(image, output, protected, bits=asked.bits, overwrite=asked.overwrite)


def _colour(given: Input, asked: Namespace, progress: Progress) -> _Colour:
    """Each is sharpened by its own blur, as the air blurs blue more than red."""
    if saved := read_saved(given.path):
        result = saved.result
    elif len(stack := open_pictures(given.path, given.statement)) > 1:
        options = {name: value for name, value in vars(asked).items() if name in OPTIONS}
        stack, options["sharpen"] = given.open(), False
        result = restore(stack, **options, progress=progress)
        for note in (*stack.notes, *(() if asked.quiet else result.notes)):
            say(f"{given}: {note}")
    else:
        picture, settings = np.squeeze(stack[0]), sharpening_asked(asked)
        if settings or asked.sharpen:
            sharpener = Sharpener(picture)
            blur = None if asked.sharpen_sigma is not None else sharpener.estimated_blur
            picture = sharpener(replace(settings or Settings(), blur=blur))
        axes = tuple(map(Axis, stack.axes, stack.scale, stack.units))
        white = np.iinfo(stack.dtype).max if stack.dtype.kind in "ui" else 1
        return _Colour(picture, Origin(given.path.name, axes, (), stack.captured), white)
    if NoteKind.SHARPENED not in map(kind_of, result.notes):
        result = sharpened_as_asked(result, asked, None)
    origin = replace(input_of(result), axes=SavedLayout.of_image(result).axes)
    return _Colour(result, origin, StoredImage.of(result).data_range)
