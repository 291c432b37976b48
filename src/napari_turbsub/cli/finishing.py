"""The flags that sharpen and finish a picture."""

from argparse import Namespace
from dataclasses import fields, replace

from napari_turbsub.finishing.pictures import pictures_of
from napari_turbsub.finishing.results import sharpened
from napari_turbsub.finishing.sharpening import Settings, Sharpener
from napari_turbsub.finishing.tone import Tone
from napari_turbsub.progress import Progress
from napari_turbsub.result import Result


def sharpening_asked(asked: Namespace) -> Settings | None:
    """None unless a flag goes beyond what `restore` does by itself."""
    if None not in (asked.sharpen_sigma, asked.sharpen_blur):
        raise ValueError("Give --sharpen-sigma or --sharpen-blur, but not both.")
    flags = {
        name.removeprefix("sharpen_").replace("blur", "sigma"): value
        for name, value in vars(asked).items()
        if name.startswith("sharpen_") and value is not None
    }
    try:
        return Settings(**flags) if flags else None
    except ValueError as error:
        raise ValueError(f"--sharpen-{error}") from None


def sharpened_as_asked(result: Result, asked: Namespace, progress: Progress | None) -> Result:
    """For a result that is not sharpened yet."""
    settings = sharpening_asked(asked)
    if not (settings or asked.sharpen):
        return result
    measured = None if asked.sharpen_sigma is not None else result.blur or _own_blur(result)
    return sharpened(result, replace(settings or Settings(), blur=measured), progress)


def _own_blur(result: Result) -> dict[str, float]:
    """Results of format 1 state none."""
    return Sharpener(next(pictures_of(result))).estimated_blur


def tone_asked(asked: Namespace) -> Tone:
    try:
        return Tone(**{field.name: getattr(asked, field.name) for field in fields(Tone)})
    except ValueError as error:
        raise ValueError(f"--{error}") from None
