"""Turn a shimmering stack of frames into one sharp picture.

The names in `__all__` are the public interface; every other submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import baselines
    from .finishing.combining import combine
    from .finishing.sharpening import sharpen
    from .finishing.tone import finish
    from .io.opening import open_stack
    from .models.general import solve
    from .models.paper import iris, liris, tviris
    from .motion.record import Motion, load_motion
    from .pipeline.api import restore, steer
    from .pipeline.applying import apply_motion
    from .pipeline.estimating import estimate_motion
    from .pipeline.lining_up import line_up
    from .pipeline.movie import aligned_frames
    from .pipeline.steady_video import restore_video
    from .result import Result
    from .saving import load, save, save_frames
    from .simulation import Simulation, simulate
    from .viewer.session import restore_layer

# Each name is imported on first use, so that importing the package loads nothing heavy.
_HOMES = {
    "Motion": "motion.record",
    "Result": "result",
    "Simulation": "simulation",
    "aligned_frames": "pipeline.movie",
    "apply_motion": "pipeline.applying",
    "combine": "finishing.combining",
    "estimate_motion": "pipeline.estimating",
    "finish": "finishing.tone",
    "iris": "models.paper",
    "line_up": "pipeline.lining_up",
    "liris": "models.paper",
    "load": "saving",
    "load_motion": "motion.record",
    "open_stack": "io.opening",
    "restore": "pipeline.api",
    "restore_layer": "viewer.session",
    "restore_video": "pipeline.steady_video",
    "save": "saving",
    "save_frames": "saving",
    "sharpen": "finishing.sharpening",
    "simulate": "simulation",
    "solve": "models.general",
    "steer": "pipeline.api",
    "tviris": "models.paper",
}

__all__ = [
    "Motion",
    "Result",
    "Simulation",
    "aligned_frames",
    "apply_motion",
    "baselines",
    "combine",
    "estimate_motion",
    "finish",
    "iris",
    "line_up",
    "liris",
    "load",
    "load_motion",
    "open_stack",
    "restore",
    "restore_layer",
    "restore_video",
    "save",
    "save_frames",
    "sharpen",
    "simulate",
    "solve",
    "steer",
    "tviris",
]


def __getattr__(name: str) -> Any:
    if name == "baselines":
        return import_module(".baselines", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
