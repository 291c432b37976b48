"""Saving results and frames, and opening them again. A file appears whole or not at all."""

from .api import check_fit, check_target, save
from .images import IMAGE_ENDINGS
from .loading import load, read_saved
from .movies import MOVIE_ENDINGS, check_movie_fit, check_movie_target, save_frames

__all__ = [
    "IMAGE_ENDINGS",
    "MOVIE_ENDINGS",
    "check_fit",
    "check_movie_fit",
    "check_movie_target",
    "check_target",
    "load",
    "read_saved",
    "save",
    "save_frames",
]
