"""Where napari would show our layers wrongly."""

from napari.components import ViewerModel

from .thumbnails import mend_thumbnail
from .time_lapse import hold_ends


def mend_layers(viewer: ViewerModel) -> None:
    """Each of ours that is added from now on. Asking again changes nothing."""
    viewer.layers.events.inserted.connect(mend_thumbnail)
    viewer.layers.events.inserted.connect(hold_ends)
