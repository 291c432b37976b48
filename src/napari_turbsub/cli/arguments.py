"""The command line's options."""

from argparse import SUPPRESS, ArgumentParser, ArgumentTypeError, BooleanOptionalAction
from collections.abc import Callable, Collection
from importlib.metadata import version
from pathlib import Path
from typing import Any

from napari_turbsub.checks import (
    AxisNumber,
    Bounds,
    Choice,
    CountOrShare,
    Factor,
    FrameNumbers,
    Kind,
    Number,
    Pictures,
    Switch,
    WholeNumber,
)
from napari_turbsub.options import (
    MOTION_OPTIONS,
    OPTIONS,
    VIDEO_OPTIONS,
    Group,
    explained,
    options_in,
)

_INPUT = "a recording's file, or the folder that holds its files"
_MOVIES = ("tif", "zarr", "ser", "mp4")


def parser() -> ArgumentParser:
    top = ArgumentParser(
        prog="turbsub", description="Turn a shimmering stack of frames into one sharp picture."
    )
    top.add_argument("--version", action="version", version=version("napari-turbsub"))
    commands = top.add_subparsers(dest="command", required=True)
    restore = commands.add_parser(
        "restore",
        help="restore recordings to files",
        description="Restore each INPUT. The exit status is 1 if any failed. Frames count from 0.",
    )
    restore.add_argument("inputs", metavar="INPUT", nargs="+", type=Path, help=_INPUT)
    _output_options(restore)
    _run_options(restore, OPTIONS)
    _finishing_options(restore)
    combine = commands.add_parser(
        "combine",
        help="make a colour picture from captures through red, green and blue filters",
        description="Line up each three INPUTs as red, green and blue. A recording is restored "
        "first. The exit status is 1 if any failed.",
    )
    about = "recordings, pictures or saved results, in the order red, green, blue, red, ..."
    combine.add_argument("inputs", metavar="INPUT", nargs="+", type=Path, help=about)
    _image_options(combine)
    _run_options(combine, set(OPTIONS) - {"window", "step"})
    _finishing_options(combine)
    align = commands.add_parser(
        "align",
        help="undo the drift of recordings, or apply a saved motion",
        description="Save each INPUT's motion, and its frames with that undone. The exit status is "
        "1 if any failed. Frames count from 0.",
    )
    align.add_argument("inputs", metavar="INPUT", nargs="+", type=Path, help=_INPUT)
    _align_options(align)
    _run_options(align, MOTION_OPTIONS)
    video = commands.add_parser(
        "video",
        help="make a steady video of a scene in which things move",
        description="Write a frame for every frame of INPUT, without shimmer, noise and shake.",
    )
    video.add_argument("input", metavar="INPUT", type=Path, help=_INPUT)
    _video_output_options(video)
    _sharpening_options(video)
    _run_options(video, VIDEO_OPTIONS)
    view = commands.add_parser("view", help="open a recording in napari, with the widget")
    view.add_argument("input", metavar="INPUT", type=Path, help=_INPUT)
    for command in (restore, combine, align, video, view):
        add = command.add_argument_group("reading").add_argument
        add("--axes", metavar="LETTERS", help="of the stored axes, such as YXT if time is last")
        add("--planes", type=int, metavar="N", help="the frames take this many planes in turn")
        add("--channels", type=int, metavar="N", help="or channels, which change fastest")
        add("--dataset", metavar="NAME", help="a series, image or position, by name or number")
        if command in (restore, align):
            add("--all-positions", action="store_true", help="every stage position or series")
        add("--bayer", metavar="PATTERN", help="RGGB, GRBG, GBRG, BGGR, or none to keep the mosaic")
        add("--byte-order", choices=("little", "big"), help="of a 16-bit SER file")
    return top


def _image_options(command: ArgumentParser) -> Callable[..., object]:
    """Returns what adds more options to their group."""
    add = command.add_argument_group("output").add_argument
    add("-o", "--output", required=True, help="a .tif, .png, .jpg or .fits file, or a folder")
    add(
        "--format",
        choices=("tif", "png", "jpg", "fits"),
        default="tif",
        help="of images in a folder",
    )
    add("--bits", type=int, choices=(16, 32), help="32-bit floats by default, but 16 for PNG")
    add("--overwrite", action="store_true", help="replace existing files")
    add("-q", "--quiet", action="store_true", help="no progress bar or notes")
    return add


def _output_options(command: ArgumentParser) -> None:
    add = _image_options(command)
    add("--save-frames", choices=("tif", "ser"), help="also save the selected frames")
    add("--save-scores", action="store_true", help="also save the scores as CSV")
    add("--save-record", action="store_true", help="also save the whole record as JSON")
    add("--save-stabilized", choices=_MOVIES, help="also save all frames, shifted onto the image")
    add("--save-registered", choices=_MOVIES, help="the same, with each frame's warp undone too")
    add("--line-up", action="store_true", help="line the images up, for an animation")
    add("--scheduler", metavar="ADDRESS", help="spread the inputs over this dask cluster")


def _align_options(command: ArgumentParser) -> None:
    add = command.add_argument_group("output").add_argument
    add("-o", "--output", required=True, help="a movie, an .npz for the motion alone, or a folder")
    add("--format", choices=(*_MOVIES, "npz"), default="tif", help="of the files in a folder")
    add(
        "--edges",
        choices=("zero", "repeat", "nan", "crop", "expand"),
        default="zero",
        help="fill the margins, crop them, or keep all that any frame shows. Default: zero.",
    )
    add("--labels", action="store_true", help="the inputs are label images: never interpolate")
    add("--float", action="store_true", help="save floats, and not the recording's own type")
    add("--overwrite", action="store_true", help="replace existing files")
    add("-q", "--quiet", action="store_true", help="no progress bar or notes")
    add = command.add_argument_group("motion").add_argument
    add("--motion", metavar="FILE", help="apply this saved motion, and measure none")
    add("--reference", metavar="FRAME_OR_FILE", help="lay the movie on this frame or picture")


def _video_output_options(command: ArgumentParser) -> None:
    add = command.add_argument_group("output").add_argument
    add("-o", "--output", required=True, type=Path, help="an .mp4, .tif, .ser or .zarr to write")
    add("--frame-rate", type=float, metavar="FPS", help="in place of the recording's")
    add("--float", action="store_true", help="save floats, and not the recording's own type")
    add("--overwrite", action="store_true", help="replace an existing file")
    add("-q", "--quiet", action="store_true", help="no progress bar or notes")


def _sharpening_options(command: ArgumentParser) -> None:
    about = "As the Sharpen widget's sliders. Each of these turns --sharpen on."
    add = command.add_argument_group("sharpening", about).add_argument
    add("--sharpen-sigma", type=float, metavar="SIGMA", help="undo a Gaussian blur in its place")
    add("--sharpen-blur", type=float, metavar="SIGMA", help="make the measured blur this strong")
    add("--sharpen-amount", type=float, metavar="SHARE", help="of the correction; 1 is all")
    add("--sharpen-damping", type=float, metavar="FACTOR", help="on the noise; 1 is as measured")
    for band in ("fine", "medium", "coarse"):
        add(f"--sharpen-{band}", type=float, metavar="GAIN", help=f"1 doubles the {band} detail")


def _finishing_options(command: ArgumentParser) -> None:
    command.set_defaults(sharpen=False)
    _sharpening_options(command)
    add = command.add_argument_group("finishing", "These alter intensities.").add_argument
    add("--balance", action="store_true", help="make the sky and the subject's mean colour neutral")
    add("--stretch", action="store_true", help="take the darkest parts to 0 and the brightest to 1")
    add("--gamma", type=float, default=1, metavar="POWER", help="below 1 brightens the mid-tones")
    add("--saturation", type=float, default=1, metavar="FACTOR", help="0 is grey, 1 as recorded")


def _run_options(command: ArgumentParser, names: Collection[str]) -> None:
    """Named as `restore` names them. Those not given are left out, so its defaults hold."""
    for group in Group:
        flags = command.add_argument_group(group.value.lower(), argument_default=SUPPRESS)
        for name, option in options_in(group).items():
            if name not in names:
                continue
            text = explained(option).replace("%", "%%")
            flags.add_argument(f"--{name.replace('_', '-')}", help=text, **_parsing(option.kind))


def _count_or_share(text: str) -> float:
    try:
        return CountOrShare().checked("it", text)
    except ValueError as error:
        raise ArgumentTypeError(str(error)) from None


def _parsing(kind: Kind) -> dict[str, Any]:
    match kind:
        case Switch():
            return {"action": BooleanOptionalAction}
        case Choice():
            return {"choices": tuple(kind.advice)}
        case Number():
            return {"type": float, "metavar": kind.symbol}
        case WholeNumber():
            return {"type": int, "metavar": "N"}
        case Factor():
            return {"type": float, "metavar": "FACTOR"}
        case CountOrShare():
            return {"type": _count_or_share, "metavar": "N"}
        case Pictures():
            return {"metavar": "PATH"}
        case AxisNumber():
            return {"type": int, "metavar": "AXIS"}
        case Bounds():
            names = tuple(name.upper() for name in kind.names)
            return {"type": int, "nargs": len(names), "metavar": names}
        case FrameNumbers():
            return {"type": int, "nargs": "+", "metavar": "FRAME"}
