"""The scores as a sortable table that stays quick for long recordings."""

import numpy as np
from qtpy.QtCore import QAbstractTableModel, QModelIndex, QObject, Qt, Signal
from qtpy.QtWidgets import QAbstractItemView, QTableView

from napari_turbsub.frames import Array
from napari_turbsub.result import Result

from .reasons import reasons

# In pixels. Qt's own sizes show too few cells in a dock.
_ROW_HEIGHT, _COLUMN_WIDTH = 20, 76
_FRAME_WIDTH, _REASON_WIDTH = 56, 190


class _Scores(QAbstractTableModel):
    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.columns: dict[str, Array] = {}
        self.order: Array = np.empty(0, int)

    def load(self, result: Result, verdicts: Array) -> None:
        self.beginResetModel()
        self.order = np.arange(len(result.scores["energy"]))
        scores = {name: values for name, values in result.scores.items() if name != "chosen"}
        self.columns = {
            "frame": self.order,
            "verdict": verdicts,
            "reason": reasons(result),
            **scores,
        }
        self.endResetModel()

    def rowCount(self, parent: QModelIndex | None = None) -> int:
        return len(self.order)

    def columnCount(self, parent: QModelIndex | None = None) -> int:
        return len(self.columns)

    def headerData(
        self, section: int, orientation: Qt.Orientation, role: int = Qt.ItemDataRole.DisplayRole
    ) -> str | None:
        shown = role == Qt.ItemDataRole.DisplayRole and orientation == Qt.Orientation.Horizontal
        return list(self.columns)[section] if shown and section < len(self.columns) else None

    def data(self, index: QModelIndex, role: int = Qt.ItemDataRole.DisplayRole) -> str | None:
        if role != Qt.ItemDataRole.DisplayRole:
            return None
        value = list(self.columns.values())[index.column()][self.order[index.row()]]
        if isinstance(value, np.floating):
            return f"{value:.4g}" if np.isfinite(value) else ""
        return str(value)

    def sort(self, column: int, order: Qt.SortOrder = Qt.SortOrder.AscendingOrder) -> None:
        if not 0 <= column < len(self.columns):
            return
        values = list(self.columns.values())[column]
        keys = np.unique(values, return_inverse=True)[1] if values.dtype.kind == "U" else values
        self.beginResetModel()
        # NaN sorts last either way.
        self.order = np.argsort(
            keys if order == Qt.SortOrder.AscendingOrder else -keys, kind="stable"
        )
        self.endResetModel()


class ScoreTable(QTableView):
    frame_clicked = Signal(int)

    def __init__(self) -> None:
        super().__init__()
        self._scores = _Scores(self)
        self.setModel(self._scores)
        self.setSortingEnabled(True)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(_ROW_HEIGHT)
        self.horizontalHeader().setDefaultSectionSize(_COLUMN_WIDTH)
        self.clicked.connect(self._clicked)

    def show_scores(self, result: Result, verdicts: Array) -> None:
        self._scores.load(result, verdicts)
        self.sortByColumn(0, Qt.SortOrder.AscendingOrder)
        self.setColumnWidth(0, _FRAME_WIDTH)
        self.setColumnWidth(2, _REASON_WIDTH)

    def show_verdicts(self, verdicts: Array) -> None:
        self._scores.columns["verdict"] = verdicts
        self.viewport().update()

    def _clicked(self, index: QModelIndex) -> None:
        self.frame_clicked.emit(int(self._scores.order[index.row()]))
