"""The command line's options."""

from argparse import SUPPRESS, ArgumentParser, BooleanOptionalAction
from importlib.metadata import version
from pathlib import Path
from typing import Any

_INPUT = "SER, video, FITS, TIFF, .npy, zarr, or a folder of pictures"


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
    _output_options(restore.add_argument_group("output"))
    _restore_options(restore)
    view = commands.add_parser("view", help="open a recording in napari, with the widget")
    view.add_argument("input", metavar="INPUT", type=Path, help=_INPUT)
    for command in (restore, view):
        add = command.add_argument_group("reading").add_argument
        add("--bayer", metavar="PATTERN", help="RGGB, GRBG, GBRG, BGGR, or none to keep the mosaic")
        add("--byte-order", choices=("little", "big"), help="of a 16-bit SER file")
    return top


def _output_options(group: Any) -> None:
    add = group.add_argument
    add("-o", "--output", required=True, help="a .tif, .png or .fits file, or a folder")
    add("--format", choices=("tif", "png", "fits"), default="tif", help="of images in a folder")
    add("--bits", type=int, choices=(16, 32), help="32-bit floats by default, but 16 for PNG")
    add("--save-frames", choices=("tif", "ser"), help="also save the selected frames")
    add("--save-scores", action="store_true", help="also save the scores as CSV")
    add("--save-record", action="store_true", help="also save the whole record as JSON")
    add("--sharpen", action="store_true", help="deconvolve the image, estimating its blur")
    add("--sharpen-sigma", type=float, metavar="SIGMA", help="deconvolve this blur, in pixels")
    add("--overwrite", action="store_true", help="replace existing files")
    add("-q", "--quiet", action="store_true", help="no progress bar or notes")
    add("--scheduler", metavar="ADDRESS", help="spread the inputs over this dask cluster")


def _restore_options(command: ArgumentParser) -> None:
    """Named as `restore` names them. Those not given are left out, so its defaults hold."""

    def group(title: str) -> Any:
        return command.add_argument_group(title, argument_default=SUPPRESS).add_argument

    add, switch = group("stages"), BooleanOptionalAction
    add("--model", choices=("iris", "liris", "tviris"), help="liris: severe warp; tviris: noise")
    add("--stabilize", action=switch, help="follow drift and jitter (on)")
    add("--register", action=switch, help="undo the warp and favour sharp parts (on)")
    add("--whole-recording", action=switch, help="fuse all frames, as for water (found out)")

    add = group("frames")
    add("--keep", type=int, metavar="N", help="use this many frames")
    add("--include", type=int, nargs="+", metavar="FRAME", help="force these frames in")
    add("--exclude", type=int, nargs="+", metavar="FRAME", help="force these frames out")
    add("--frame-range", type=int, nargs=2, metavar=("START", "STOP"), help="STOP is left out")
    add("--region", type=int, nargs=4, metavar=("TOP", "LEFT", "BOTTOM", "RIGHT"), help="in pixels")
    add("--window", type=int, metavar="N", help="a time-lapse, from every run of N frames")
    add("--step", type=int, metavar="N", help="frames between windows (half a window)")
    add("--time-axis", type=int, metavar="AXIS", help="if not the first")
    add("--channel-axis", type=int, metavar="AXIS", help="if the file does not say")
    add("--guide-channel", type=int, metavar="N", help="select and register by it (mean of all)")

    add = group("weights (chosen from the data unless given)")
    add("--quality-weight", type=float, metavar="LAMBDA", help="higher prefers sharp frames")
    add("--size-weight", type=float, metavar="TAU", help="higher keeps more frames")
    add("--size-decay", type=float, metavar="RHO", help="lower rewards large subsets longer")
    add("--presmooth", type=float, metavar="SIGMA", help="blur used for scoring (1)")
    add("--data-range", type=float, metavar="VALUE", help="the intensity that weights take as 1")
    add("--tv-weight", type=float, metavar="MU", help="for tviris; higher smooths more")
    add("--tv", choices=("isotropic", "anisotropic"), help="for tviris")
