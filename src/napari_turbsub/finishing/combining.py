"""`combine`: one colour picture from captures through red, green and blue filters."""

import numpy as np
from numpy.typing import ArrayLike

from napari_turbsub.frames import Array, as_picture
from napari_turbsub.frames.filters import grey
from napari_turbsub.motion.placing import placed
from napari_turbsub.motion.resampling import resampled
from napari_turbsub.result import Result


def combine(red: Result | ArrayLike, green: Result | ArrayLike, blue: Result | ArrayLike) -> Array:
    """One RGB picture, in which red and blue are shifted and turned onto green.

    Parameters
    ----------
    red, green, blue
        Results or pictures of one scene, with one pixel size. Their sizes may differ. Of a colour
        picture, the brightness is taken.

    Returns
    -------
    float32 of green's size, with each colour in its own units. `finish` balances them.
    """
    fixed = _picture("green", green)
    first, last = (_onto(fixed, *named) for named in (("red", red), ("blue", blue)))
    return np.dstack([first, fixed, last])


def _picture(colour: str, given: Result | ArrayLike) -> Array:
    image = given.image if isinstance(given, Result) else given
    try:
        if image is None or (isinstance(given, Result) and given.parts):
            raise ValueError("Expected a result of one picture.")
        picture = as_picture(image).astype(np.float32)
    except ValueError as error:
        raise ValueError(f"{colour}: {error}") from None
    return picture if picture.ndim == 2 else grey(np.ascontiguousarray(picture[..., :3]))


def _onto(green: Array, colour: str, given: Result | ArrayLike) -> Array:
    picture = _picture(colour, given)
    try:
        transform = placed(green, [picture], None)
    except ValueError:
        raise ValueError(
            f"The {colour} picture cannot be lined up with the green one. They must show the same "
            "scene, with the same pixel size."
        ) from None
    return np.asarray(resampled(picture, transform).clip(picture.min(), picture.max()))
