"""Saving results, and opening them again. A file appears whole or not at all."""

from .api import IMAGE_ENDINGS, check_fit, check_target, save
from .loading import load, read_saved

__all__ = ["IMAGE_ENDINGS", "check_fit", "check_target", "load", "read_saved", "save"]
