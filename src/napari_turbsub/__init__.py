"""Turn a shimmering stack of frames into one sharp picture.

The names in `__all__` are the public interface; every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .models.general import solve
    from .models.paper import iris, liris, tviris
    from .restoration import aligned_frames, restore, steer
    from .result import Result
    from .simulation import Simulation, simulate
    from .stages.sharpen import sharpen
    from .viewer.session import restore_layer

# Each name is imported on first use, so that importing the package loads nothing heavy.
_HOMES = {
    "Result": "result",
    "Simulation": "simulation",
    "aligned_frames": "restoration",
    "iris": "models.paper",
    "liris": "models.paper",
    "restore": "restoration",
    "restore_layer": "viewer.session",
    "sharpen": "stages.sharpen",
    "simulate": "simulation",
    "solve": "models.general",
    "steer": "restoration",
    "tviris": "models.paper",
}

__all__ = [
    "Result",
    "Simulation",
    "aligned_frames",
    "iris",
    "liris",
    "restore",
    "restore_layer",
    "sharpen",
    "simulate",
    "solve",
    "steer",
    "tviris",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
