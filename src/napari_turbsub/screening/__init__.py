"""Spoiled frames, changes of exposure, and things that pass."""
