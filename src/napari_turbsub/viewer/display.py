"""Qt aborts the process when it has no display, so ask first."""

import os
import sys


def has_display() -> bool:
    if not sys.platform.startswith("linux"):
        return True
    return bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))


def require_window() -> None:
    if not has_display():
        raise ValueError("There is no display to open napari on. Use `turbsub restore` here.")
    try:
        import qtpy  # noqa: F401
    except ImportError as error:
        raise ValueError('The viewer needs a Qt binding: pip install "napari[pyqt6]"') from error
