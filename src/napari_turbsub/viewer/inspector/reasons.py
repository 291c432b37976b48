"""Each frame's fate, and the reason for it, in words."""

from collections.abc import Mapping

import numpy as np

from napari_turbsub.frames import Array
from napari_turbsub.result import Result

_TO_BLAME = 0.3  # of what a frame costs beyond the typical kept one
_CLOSE_CALL = 0.15  # of the range of the kept frames' costs
_SOFT, _BENT = 0.93, 1.25  # times the typical kept frame's sharpness, and its distance
FORCED = {"include": "forced in", "exclude": "forced out"}


def verdicts(result: Result, forced: Mapping[int, str] | None = None) -> Array:
    """`forced` marks frames with the option that names them. None takes the result's own."""
    words = np.where(np.isnan(result.scores["energy"]), "not scored", "left out").astype(object)
    words[list(result.spoiled)] = list(result.spoiled.values())
    words[result.selected] = "kept"
    for frame, way in (forced_in_run(result) if forced is None else forced).items():
        words[frame] = FORCED[way]
    return words.astype(str)


def forced_in_run(result: Result) -> dict[int, str]:
    return {frame: way for way in FORCED for frame in result.parameters.get(way, ())}


def reasons(result: Result) -> Array:
    """A frame's cost is its distance from the scene plus its blur. Which of them counted?"""
    cost, distance = result.scores["energy"], result.scores["fidelity"]
    scored = np.isfinite(cost)
    kept = np.isin(np.arange(len(cost)), result.selected) & scored
    words = np.full(len(cost), "", object)
    if not kept.any():
        return words.astype(str)
    if kept.sum() == scored.sum():
        words[kept] = "every usable frame helps"
        return words.astype(str)
    sharpness, penalty = result.scores["sharpness"], cost - distance
    by_distance, by_penalty = (np.maximum(v - np.median(v[kept]), 0) for v in (distance, penalty))
    far, penalised = (v > _TO_BLAME * (by_distance + by_penalty) for v in (by_distance, by_penalty))
    soft = sharpness < _SOFT * np.median(sharpness[kept])
    flaw = "noisy" if result.model == "tviris" else "blurred"  # what its penalty is for

    left = scored & ~kept
    words[left] = "as good as some that were kept"
    words[left & far] = "sharp, but warped"
    words[left & far & soft] = "blurred, and far from the scene"
    words[left & penalised] = f"steady, but {flaw}"
    words[left & penalised & far] = f"{flaw} and warped"
    over = cost - cost[kept].max()
    words[left & (over > 0) & (over < _CLOSE_CALL * np.ptp(cost[kept]))] += "; a close call"
    bent = distance > _BENT * np.median(distance[kept])
    words[kept] = "sharp and steady"
    words[kept & soft] = "a little soft, but steady"
    words[kept & bent] = "a little warped, but sharp"
    words[kept & soft & bent] = "not among the best, but it lowers the noise"
    return words.astype(str)
