"""How much motion a recording has of each kind and at each width.

Modes of one kind and width form a group with one variance. A group that does not move gets no
correction, and one that hardly stands out from the noise gets little.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import lru_cache

import numpy as np

from napari_turbsub.frames import Array

from .levels import Level
from .modes import RAMP, Modes

_RINGS = 23  # of frequency, half an octave each
_WIDEST = 3  # half waves across the view, up to which the first ring reaches
_SURE = 4  # standard errors
_ON_TRIAL = 0.2  # of a mode's error variance; a group must have some variance to show more
_NEGLIGIBLE, _NEGLIGIBLE_SHARE = 0.02, 0.02  # pixels rms, and of the whole motion
_STEEPEST = 0.02  # a ring's rms displacement over its wavelength; more could fold the frame


class Kind(IntEnum):
    SHIFT = 0
    LINEAR = 1
    ROWS_DOWN = 2
    ROWS_ACROSS = 3
    FIELD = 4


ROWS = (Kind.ROWS_DOWN, Kind.ROWS_ACROSS)
WARP = (*ROWS, Kind.FIELD)


@lru_cache(maxsize=32)
def _groups(modes: Modes) -> Array:
    """For each amplitude, its kind times `_RINGS`, plus its ring."""
    down, across = modes.frequencies(0)[:, None], modes.frequencies(1)
    octaves = np.log2(np.maximum(2 * max(modes.size) * np.hypot(down, across) / _WIDEST, 1))
    rings = np.repeat(np.minimum(np.ceil(2 * octaves), _RINGS - 1).astype(int)[:, None], 2, axis=1)
    rings[:, :, 0] += rings[:, :, 0] % 2  # the rows have few modes, so they go by whole octaves
    kinds = np.full(modes.shape, Kind.FIELD)
    kinds[:, :, 0] = ROWS
    kinds[RAMP, :, 0] = kinds[0, :, RAMP] = Kind.LINEAR
    kinds[0, :, 0] = Kind.SHIFT
    return np.asarray(kinds * _RINGS + np.where(kinds > Kind.LINEAR, rings, 0))


def by_group(modes: Modes, values: Array | None = None) -> Array:
    """(kinds, rings): the sums of a value for each amplitude, or else their counts."""
    sums = np.bincount(_groups(modes).ravel(), values if values is None else values.ravel())
    return np.pad(sums, (0, len(Kind) * _RINGS - len(sums))).reshape(-1, _RINGS)


def filled_share(firmness: Array) -> float:
    """How much of the view has the detail by which motion is measured. A planet has little."""
    local = (firmness[0] + firmness[2]).astype(float)
    return float((local.mean() ** 2 + 1e-60) / (np.mean(local**2) + 1e-60))


@dataclass(frozen=True)
class Prior:
    """Each array is (kinds, rings)."""

    variance: Array  # of one amplitude, in square pixels
    error: Array  # the standard error that noise alone gives to that

    @classmethod
    def unknown(cls) -> "Prior":
        return cls(np.zeros((len(Kind), _RINGS)), np.full((len(Kind), _RINGS), np.inf))

    def deviations(self, modes: Modes) -> Array:
        """The rms of each amplitude. A field moves whole rows too."""
        variance = self.variance.copy()
        variance[list(ROWS)] = np.maximum(variance[list(ROWS)], variance[Kind.FIELD])
        return np.sqrt(variance, dtype=np.float32).take(_groups(modes))

    def holds(self, kinds: Collection[Kind] = tuple(Kind)) -> bool:
        return bool(self.variance[list(kinds)].any())

    def only(self, kinds: Collection[Kind]) -> "Prior":
        return replace(self, variance=self.variance * np.isin(list(Kind), list(kinds))[:, None])

    def or_more(self, other: "Prior") -> "Prior":
        return replace(self, variance=np.maximum(self.variance, other.variance))

    def on_trial(self, level: Level, firmness: Array) -> "Prior":
        """With enough variance in every group for the frames to show whether it moves."""
        counts = by_group(level.modes)
        known = by_group(level.modes, level.basis.information(firmness)) / filled_share(firmness)
        wavelengths = 2 * max(level.size) / _WIDEST / 2 ** ((np.arange(_RINGS) - 1) / 2)
        most = (_STEEPEST * wavelengths) ** 2 / np.maximum(counts / 2, 1)
        least = _ON_TRIAL * counts / (known + 1e-30)
        variance = np.minimum(np.maximum(self.variance, least), most)
        return replace(self, variance=variance * (counts > 0))

    def worth_undoing(self, level: Level, firmness: Array) -> "Prior":
        """Without the groups of which next to nothing could be measured in one frame."""
        variances = self.deviations(level.modes) ** 2
        known = variances * level.basis.information(firmness)
        found = np.sqrt(by_group(level.modes, variances * known / (1 + known)))
        least = min(_NEGLIGIBLE, _NEGLIGIBLE_SHARE * float(np.linalg.norm(found)))
        return replace(self, variance=self.variance * (found >= least))

    def proven(self) -> "Prior":
        """Less what could be chance. It falls smoothly to nothing as the evidence does.

        Each kind must prove itself. Its other groups then need less, as spectra have no gaps.
        """
        evidence = np.maximum(self.variance / (self.error + 1e-30), 1)
        of_kind = (_SURE / evidence.max(axis=1, keepdims=True)).clip(max=1)
        return replace(self, variance=self.variance * (1 - of_kind**2) * (1 - evidence**-2))
