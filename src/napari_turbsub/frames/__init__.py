"""Any array as a sequence of frames, and passes over it."""

from .passes import Progress, in_parallel, own_threads, report
from .sequence import Frames
from .source import Array, Sliceable, Source, StackLike, as_picture

__all__ = [
    "Array",
    "Frames",
    "Progress",
    "Sliceable",
    "Source",
    "StackLike",
    "as_picture",
    "in_parallel",
    "own_threads",
    "report",
]
