"""Any array as a sequence of frames, and passes over it."""

from .passes import in_parallel, own_threads
from .sequence import Frames
from .source import Array, Sliceable, Source, StackLike, as_picture

__all__ = [
    "Array",
    "Frames",
    "Sliceable",
    "Source",
    "StackLike",
    "as_picture",
    "in_parallel",
    "own_threads",
]
