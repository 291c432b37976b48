"""The "Compare methods" widget."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from magicgui.widgets import CheckBox
from napari.components import ViewerModel
from napari.layers import Image, Layer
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
from napari_turbsub.frames import Array, Frames, Sliceable, Source
from napari_turbsub.models.paper import iris, liris, tviris
from napari_turbsub.pipeline.api import restore
from napari_turbsub.progress import Piece, Progress, Stage, counting, report
from napari_turbsub.result import Result
from napari_turbsub.viewer.controls.basic import text_label
from napari_turbsub.viewer.controls.dock import Dock
from napari_turbsub.viewer.layers.geometry import (
    appearance,
    leave_grid,
    picture_placement,
    side_by_side,
)
from napari_turbsub.viewer.layers.links import derived_from
from napari_turbsub.viewer.layers.stacks import full_data, why_not_a_picture, why_not_a_stack

_BOXES_IN_A_ROW = 3
# Each method runs on this corner first, so that compiling kernels counts against no method's time.
_WARM_UP = np.s_[:3, :48, :48]


@dataclass(frozen=True)
class _Accuracy:
    psnr: float
    ssim: float


@dataclass(frozen=True)
class _Outcome:
    method: str
    image: Array
    seconds: float
    accuracy: _Accuracy | None  # if there is a truth

    def cells(self) -> dict[str, str]:
        """Its row of the table, by heading."""
        cells = {"method": self.method, "seconds": f"{self.seconds:.2f}"}
        if self.accuracy is not None:
            cells |= {"PSNR": f"{self.accuracy.psnr:.2f}", "SSIM": f"{self.accuracy.ssim:.3f}"}
        return cells


def _mean(stack: Sliceable, progress: Progress) -> Array:
    return Frames.of(stack, progress=progress).mean(Stage.AVERAGING).astype(np.float32)


_METHODS: dict[str, Callable[..., Result | Array]] = {
    "mean": _mean,
    "IRIS": iris,
    "LIRIS": liris,
    "TVIRIS": tviris,
    "restore": restore,
    "centroid": baselines.centroid,
    "SGL": baselines.sgl,
    "NDL": baselines.ndl,
}
_EXPLAINED = {
    "mean": "The plain mean of all the frames.",
    "IRIS": "Image restoring and image subsampling: the mean of the frames that it chooses.",
    "LIRIS": "Low-rank IRIS, which first takes out what the chosen frames do not share.",
    "TVIRIS": "Total variation IRIS, which also denoises the picture.",
    "restore": "What the Restore widget does.",
    "centroid": "Moves frames by their mean flow to the rest (Micheli, Lou, Soatto and Bertozzi).",
    "SGL": "Sobolev gradient sharpening and Laplacian diffusion (Lou, Kang, Soatto and Bertozzi).",
    "NDL": "Near-diffraction-limited reconstruction, without its deconvolution (Zhu and Milanfar).",
}
_ABOUT = (
    "IRIS (image restoring and image subsampling) chooses frames and averages them. LIRIS is its "
    "low-rank form, and TVIRIS its total variation form. “restore” chooses by IRIS, but also "
    "stabilises the frames, undoes their warp, and favours each where it is sharp.\n"
    "PSNR and SSIM fit no shift or gain, so a sharp picture that lies a pixel off scores low."
)
_LEAST_TABLE_HEIGHT = 150  # pixels
_TICKED_AT_FIRST = ("mean", "IRIS", "restore", "centroid")


def _why_not(layer: Layer) -> str | None:
    return why_not_a_stack(layer) or ("has more axes than time" if layer.ndim > 3 else None)


class CompareWidget(Dock):
    wanted_height = 480

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer, "Compare", _why_not, "Open a stack of frames.")
        tooltip = "The true scene, in the stack's units and place. It adds PSNR and SSIM."
        self.truth = self.layer_choice("truth", why_not_a_picture, none="none", tooltip=tooltip)
        self.choices.append(self.truth)
        self.methods = {
            name: CheckBox(text=name, value=name in _TICKED_AT_FIRST, tooltip=_EXPLAINED[name])
            for name in _METHODS
        }
        boxes = QWidget()
        grid = QGridLayout(boxes)
        for place, box in enumerate(self.methods.values()):
            grid.addWidget(box.native, *divmod(place, _BOXES_IN_A_ROW))
        self.about = text_label("about")
        self.about.value = _ABOUT
        self.table = QTableWidget(minimumHeight=_LEAST_TABLE_HEIGHT)
        self.table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.table.verticalHeader().hide()
        self.insert_above_task(boxes)
        self.insert_below_task(self.table, stretch=1)
        self.insert_below_task(self.about.native)
        self.layers_changed()

    def start_task(self) -> None:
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

    def _show(self, layer: Image, outcomes: list[_Outcome]) -> None:
        leave_grid(self.viewer)
        look = appearance(layer) | picture_placement(layer)
        added = [
            self.viewer.add_image(
                one.image, name=f"{layer.name} {one.method}", metadata=derived_from(layer), **look
            )
            for one in outcomes
        ]
        side_by_side(self.viewer, [added])
        headings = list(outcomes[0].cells())
        self.table.setRowCount(len(outcomes))
        self.table.setColumnCount(len(headings))
        self.table.setHorizontalHeaderLabels(headings)
        for row, outcome in enumerate(outcomes):
            for column, text in enumerate(outcome.cells().values()):
                self.table.setItem(row, column, QTableWidgetItem(text))


def _compare(
    stack: Sliceable, truth: Sliceable | None, names: list[str], progress: Progress
) -> list[_Outcome]:
    outcomes = []
    corner = np.asarray(stack[_WARM_UP])
    for number, name in enumerate(names):
        named = counting(progress, Piece.METHOD, number, len(names), f"{name}: ")
        _METHODS[name](corner, progress=lambda *_, named=named: report(named, Stage.STARTING, 0, 1))
        start = time.perf_counter()
        found = _METHODS[name](stack, progress=named)
        seconds = time.perf_counter() - start
        image = found.image if isinstance(found, Result) else found
        accuracy = None
        if truth is not None:
            accuracy = _accuracy(np.asarray(truth), image, Source.of(stack).full_scale)
        outcomes.append(_Outcome(name, image, seconds, accuracy))
    return outcomes


def _peak_of(truth: Array) -> float:
    """255 for bytes, 1 for floats within 0..1, and otherwise the truth's own span."""
    if truth.dtype == np.uint8:
        return np.iinfo(np.uint8).max
    if 0 <= truth.min() <= truth.max() <= 1:
        return 1
    return float(np.ptp(truth.astype(float))) or 1.0


def _accuracy(truth: Array, image: Array, full_scale: float) -> _Accuracy:
    peak = _peak_of(truth)
    # A truth in 0..1 goes with an integer stack at that type's full scale.
    image = image / full_scale if peak == 1 else image
    pair = truth.astype(float), image.astype(float)
    colours = -1 if truth.ndim == 3 else None
    return _Accuracy(
        psnr=peak_signal_noise_ratio(*pair, data_range=peak),
        ssim=structural_similarity(*pair, data_range=peak, channel_axis=colours),
    )
