"""`turbsub view`."""

from pathlib import Path

from napari_turbsub.io.opening import Statement, open_quietly

from .display import require_window


def view(path: Path, statement: Statement) -> None:
    stack = open_quietly(path, statement)
    require_window()
    import napari

    from .reader import stack_layer

    viewer = napari.Viewer()
    data, options, _ = stack_layer(stack)
    viewer.add_image(data, **options)
    viewer.window.add_plugin_dock_widget("napari-turbsub", "Restore stack")
    napari.run()
