"""Opening a layer's file again, with what the user knows of it and the file does not say."""

from dataclasses import replace

from magicgui.widgets import ComboBox, LineEdit, SpinBox
from napari.components import ViewerModel
from napari.layers import Image
from qtpy.QtWidgets import QDialog, QDialogButtonBox, QVBoxLayout, QWidget

from napari_turbsub.io.opening import Request, Statement, as_path, open_quietly, request_of
from napari_turbsub.io.reading.bayer import PATTERNS
from napari_turbsub.io.stack import Stack
from napari_turbsub.viewer.controls.basic import form, keep_narrow, text_label
from napari_turbsub.viewer.layers.stacks import full_data
from napari_turbsub.viewer.reader import stack_layer

_AS_THE_FILE_SAYS = "as the file says"
_MOST_IN_TURN = 10_000
_WIDTH = 420  # pixels, for the sentences


def _request(layer: Image) -> Request:
    if isinstance(stack := full_data(layer), Stack):
        return request_of(stack)
    if layer.source.path is None:
        raise ValueError(f"“{layer.name}” was not opened from a file.")
    return Request((as_path(layer.source.path),), Statement())


class ReopenDialog(QDialog):
    """It adds a layer, and leaves the old one, which results may be linked to."""

    def __init__(self, viewer: ViewerModel, layer: Image, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle("Open again")
        self.setMinimumWidth(_WIDTH)
        self._viewer, self._layer = viewer, layer
        self.message = text_label("message")
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Cancel)
        buttons.rejected.connect(self.reject)
        layout = QVBoxLayout(self)
        try:
            self._request = _request(layer)
            titles = [one.title for one in self._request.datasets()]
        except (ValueError, OSError) as error:
            self.message.value = str(error)
        else:
            self.form = form(*_controls(self._request.statement, titles))
            layout.addWidget(self.form.native)
            self.message.value = " ".join(getattr(full_data(layer), "notes", ()))
            buttons.addButton(QDialogButtonBox.StandardButton.Open).setDefault(True)
            buttons.accepted.connect(self._open)
        layout.addWidget(self.message.native)
        layout.addWidget(buttons)

    def _open(self) -> None:
        given = {control.name: control.value for control in self.form}
        given["axes"] = given["axes"].strip()
        stated = {name: value or None for name, value in given.items()} | {
            "dataset": given["dataset"]
        }
        try:
            stack = open_quietly(self._request.paths, replace(self._request.statement, **stated))
        except (ValueError, OSError) as error:
            self.message.value = str(error)
            self.adjustSize()
            return
        data, options, _ = stack_layer(stack)
        self._layer.visible = False
        self._viewer.add_image(data, **options)
        self.accept()


def _controls(stated: Statement, titles: list[str]) -> list[ComboBox | LineEdit | SpinBox]:
    numbered = [(f"{number} {title}", number) for number, title in enumerate(titles)]
    dataset = ComboBox(
        name="dataset",
        choices=[("the likeliest", None), *numbered],
        value=stated.dataset if stated.dataset in range(len(titles)) else None,
        tooltip="The series, image or stage position to open.",
    )
    keep_narrow(dataset)
    axes = LineEdit(
        name="axes",
        label="stored axes",
        value=stated.axes or "",
        tooltip="A letter for each: T time, Z planes, C channels, Y, X, S colours, P positions.",
    )
    axes.native.setPlaceholderText(f"{_AS_THE_FILE_SAYS}, or such as YXT")
    counts = [
        SpinBox(
            name=name,
            label=f"{name} in turn",
            value=getattr(stated, name) or 0,
            max=_MOST_IN_TURN,
            tooltip=f"How many {name} the frames take in turn; 0 is {_AS_THE_FILE_SAYS}. "
            "Channels change fastest.",
        )
        for name in ("planes", "channels")
    ]
    patterns = [(_AS_THE_FILE_SAYS, None), ("keep the mosaic", "NONE"), *zip(PATTERNS, PATTERNS)]
    bayer = ComboBox(name="bayer", label="Bayer pattern", choices=patterns, value=stated.bayer)
    return [dataset, axes, *counts, bayer]
