"""Every hazard, by its name."""

from functools import partial

from .calcium import calcium as _calcium
from .cameras import CAMERAS
from .common import COMMON
from .instruments import INSTRUMENTS

HAZARDS = {make.__name__: make for make in (*COMMON, *CAMERAS, *INSTRUMENTS)}
HAZARDS |= {"calcium": _calcium, "dim_calcium": partial(_calcium, photons=0.5)}
