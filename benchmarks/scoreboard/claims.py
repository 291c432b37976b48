"""What a result states, held against what is known of a simulated recording."""

import numpy as np
from scipy import fft, ndimage

from . import corpus

_RINGS = 24
_VISIBLE = 0.003  # of the picture's range, as in the definition of the resolution
_CLEAR_GAIN = 1  # dB


def false_notes(made, result, decibels, mean):
    """The kinds of the notes that report something which the recording does not have."""
    from napari_turbsub.notes import NoteKind, kind_of  # which the first release lacks

    kinds, nuisance = made.kinds, made.kinds["nuisance"]
    moves = kinds["pose"] != "still" or kinds["warp"] != "none"
    is_true = {
        NoteKind.SPOILED: nuisance == "noisy spell",
        NoteKind.MISSING_PIXELS: False,
        NoteKind.HOT_PIXELS: nuisance == "hot pixels",
        NoteKind.OUTLIERS: nuisance in ("cosmic rays", "hot pixels"),
        NoteKind.SCAN_OFFSET: False,
        NoteKind.NO_SCENE: False,
        NoteKind.OVERLAY: nuisance == "clock",
        NoteKind.PATTERN: kinds.get("sensor", "clean") != "clean" or nuisance == "jpeg",
        NoteKind.PASSING: nuisance == "bird",
        NoteKind.LEVELLED: nuisance == "flicker",
        NoteKind.STABILIZED: moves,
        NoteKind.TURNED: kinds["pose"] == "turning",
        NoteKind.WARPED: kinds["warp"] != "none",
        NoteKind.COLOURS: False,
        NoteKind.NO_GAIN: decibels < mean + _CLEAR_GAIN,
    }
    return sorted(
        {kind.value for kind in map(kind_of, result.notes) if not is_true.get(kind, True)}
    )


def true_evidence(made, picture):
    """The noise and the resolution of a picture, found from the truth and not from halves.

    The scene is as much of the picture as a blur of the truth explains. The rest is noise.
    """
    picture, truth = corpus.with_truth(made, picture)
    window = np.outer(*(np.sqrt(np.hanning(side + 2)[1:-1]) for side in truth.shape))
    ours, theirs = (fft.fft2((one - one.mean()) * window) for one in (picture, truth))
    frequencies = np.hypot(*np.meshgrid(*map(fft.fftfreq, truth.shape), indexing="ij"))
    rings = (2 * _RINGS * frequencies).astype(int)
    shared, whole = (
        np.bincount(rings.ravel(), (one * theirs.conj()).real.ravel()) for one in (ours, theirs)
    )
    scene = theirs * np.interp(2 * _RINGS * frequencies - 0.5, range(len(whole)), shared / whole)
    scene, noise = (np.abs(one) ** 2 / np.sum(window**2) for one in (scene, ours - scene))
    scene_power, noise_power = (
        ndimage.uniform_filter(one, np.array(one.shape) // 16, mode="wrap")
        for one in (scene, noise)
    )
    clear = scene_power / (scene_power + noise_power + (_VISIBLE * np.ptp(picture)) ** 2)
    return float(np.sqrt(noise.mean())), float(2 / np.sqrt(clear[frequencies <= 0.5].mean()))
