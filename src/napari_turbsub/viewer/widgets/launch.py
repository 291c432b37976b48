"""`turbsub view`."""

from pathlib import Path
from typing import TYPE_CHECKING

from napari_turbsub.io.opening import Statement
from napari_turbsub.viewer.display import require_window

if TYPE_CHECKING:
    from napari import Viewer

    from .restore import RestoreWidget

# As the menu names it, which then finds this dock. `add_plugin_dock_widget` gives another name.
_DOCK_NAME = "Restore stack (Turbsub)"


def view(path: Path, statement: Statement) -> None:
    from napari_turbsub.viewer.reader import layers_in

    layers = layers_in([path], statement, any_picture=True)
    require_window()
    import napari

    viewer = napari.Viewer()
    open_restore_dock(viewer).fit_view_soon()
    for data, options, _ in layers:
        viewer.add_image(data, **options)
    napari.run()


def open_restore_dock(viewer: "Viewer") -> "RestoreWidget":
    from .restore import RestoreWidget

    widget = RestoreWidget(viewer)
    viewer.window.add_dock_widget(widget, name=_DOCK_NAME)
    return widget
