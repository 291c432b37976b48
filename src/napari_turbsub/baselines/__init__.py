"""The methods that Lau, Lai and Lui compare with, written from their published descriptions.

Each takes a stack as `iris` does, and returns a float32 image. The docs list the simplifications.
"""

from ._centroid import centroid
from ._ndl import ndl
from ._sgl import sgl

__all__ = ["centroid", "ndl", "sgl"]
