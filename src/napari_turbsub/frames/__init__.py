"""Any array as a sequence of frames, and passes over it."""

from .passes import Progress, in_parallel, own_threads, report
from .sequence import Frames
from .source import Array, Source

__all__ = ["Array", "Frames", "Progress", "Source", "in_parallel", "own_threads", "report"]
