"""The "Compare methods" widget."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox
from qtpy.QtWidgets import (
    QAbstractItemView,
    QGridLayout,
    QHeaderView,
    QTableWidget,
    QTableWidgetItem,
    QWidget,
)
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from napari_turbsub import baselines
from napari_turbsub.frames import Array, Frames, Progress, Source
from napari_turbsub.models.paper import iris, liris, tviris
from napari_turbsub.pipeline.api import restore
from napari_turbsub.viewer.layers.geometry import appearance, leave_grid, placement, side_by_side
from napari_turbsub.viewer.layers.runs import derived_from
from napari_turbsub.viewer.layers.stacks import full_data, why_not_a_picture, why_not_a_stack

from .dock import Dock

Outcome = tuple[str, Array, list[str]]  # a method, its image and its row of the table


def _mean(stack: Any, progress: Progress) -> Array:
    return Frames.of(stack, progress=progress).mean("Averaging").astype(np.float32)


_METHODS: dict[str, Callable[..., Any]] = {
    "mean": _mean,
    "IRIS": iris,
    "LIRIS": liris,
    "TVIRIS": tviris,
    "restore": restore,
    "centroid": baselines.centroid,
    "SGL": baselines.sgl,
    "NDL": baselines.ndl,
}
_AT_FIRST = ("mean", "IRIS", "restore", "centroid")


def _why_not(layer: Any) -> str | None:
    return why_not_a_stack(layer) or ("has more axes than time" if layer.ndim > 3 else None)


class CompareWidget(Dock):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Compare", _why_not, "Open a stack of frames.")
        tooltip = "The true scene, in the stack's units and place. It adds PSNR and SSIM."
        self.truth = self.layer_choice("truth", why_not_a_picture, none="none", tooltip=tooltip)
        self.choices.append(self.truth)
        self.methods = {name: CheckBox(text=name, value=name in _AT_FIRST) for name in _METHODS}
        boxes = QWidget()
        grid = QGridLayout(boxes)
        for place, box in enumerate(self.methods.values()):
            grid.addWidget(box.native, *divmod(place, 3))
        self.table = QTableWidget()
        self.table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.table.verticalHeader().hide()
        self.native.layout().insertWidget(2, boxes)
        self.native.layout().addWidget(self.table)
        self._layers_changed()

    def _start(self) -> None:
        layer, truth = self.layer.value, self.truth.value
        names = [name for name, box in self.methods.items() if box.value]
        if not names:
            raise ValueError("Tick at least one method.")
        stack, true_data = full_data(layer), None if truth is None else full_data(truth)
        if true_data is not None and true_data.shape != stack.shape[1:]:
            raise ValueError(
                f"“{truth.name}” has shape {true_data.shape}, but a frame has {stack.shape[1:]}."
            )
        self.task.start(
            partial(_compare, stack, true_data, names), partial(self._show, layer), [layer]
        )

    def _show(self, layer: Any, outcomes: list[Outcome]) -> None:
        leave_grid(self._viewer)
        look = appearance(layer) | placement(layer, range(1, 3))
        add = self._viewer.add_image
        side_by_side(
            self._viewer,
            [
                [
                    add(image, name=f"{layer.name} {name}", metadata=derived_from(layer), **look)
                    for name, image, _ in outcomes
                ]
            ],
        )
        rows = [[name, *cells] for name, _, cells in outcomes]
        self.table.setRowCount(len(rows))
        self.table.setColumnCount(len(rows[0]))
        self.table.setHorizontalHeaderLabels(["method", "seconds", "PSNR", "SSIM"][: len(rows[0])])
        for row, cells in enumerate(rows):
            for column, text in enumerate(cells):
                self.table.setItem(row, column, QTableWidgetItem(text))


def _compare(stack: Any, truth: Any, names: list[str], progress: Progress) -> list[Outcome]:
    outcomes = []
    # A few frames first, so that compiling kernels counts against no method's time.
    corner = np.asarray(stack[:3, :48, :48])
    for name in names:

        def named(stage: str, done: int, total: int, name: str = name) -> None:
            progress(f"{name}: {stage}", done, total)

        _METHODS[name](corner, progress=named)
        start = time.perf_counter()
        found = _METHODS[name](stack, progress=named)
        cells = [f"{time.perf_counter() - start:.2f}"]
        image = getattr(found, "image", found)
        if truth is not None:
            cells += _likeness(np.asarray(truth), image, Source.of(stack).full_scale)
        outcomes.append((name, image, cells))
    return outcomes


def _likeness(truth: Array, image: Array, full_scale: float) -> list[str]:
    """The peak is 255 for bytes, 1 for floats within 0..1, and otherwise the truth's own span."""
    span = float(np.ptp(truth.astype(float))) or 1.0
    peak = 255 if truth.dtype == np.uint8 else 1 if 0 <= truth.min() <= truth.max() <= 1 else span
    # A truth in 0..1 goes with an integer stack at that type's full scale.
    image = image / full_scale if peak == 1 else image
    pair = truth.astype(float), image.astype(float)
    colours = -1 if truth.ndim == 3 else None
    psnr = peak_signal_noise_ratio(*pair, data_range=peak)
    return [
        f"{psnr:.2f}",
        f"{structural_similarity(*pair, data_range=peak, channel_axis=colours):.3f}",
    ]
