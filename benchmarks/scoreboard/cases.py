"""The recordings of the scoreboard, and running `restore` on one of them."""

import pickle
import time
from functools import partial
from typing import NamedTuple

import imageio.v3 as iio
import numpy as np
from skimage import img_as_float

import napari_turbsub as ts

from ..common import grey, recording, score
from ..hazards import kit
from ..hazards.catalogue import HAZARDS
from . import claims, corpus, living, moving


class Case(NamedTuple):
    family: str  # "random", "varied", "hazard", "living", "moving" or "real"
    name: str = ""
    seed: int = 0

    def __str__(self):
        parts = self.family, self.name, "" if self.family == "real" else str(self.seed)
        return "/".join(filter(None, parts))


class Outcome(NamedTuple):
    case: Case
    decibels: float
    passed: bool | None  # for a hazard
    seconds: float
    mean: float
    ideal: float
    kinds: dict[str, str]
    false_notes: tuple[str, ...] = ()
    stated: tuple[float, float] = (np.nan, np.nan)  # the noise and the resolution, over the true
    on_object: float = np.nan  # the dB that a video gains on what moves


def real_names(options):
    found = sorted(options.data.glob("*/gt.png")) if options.data else []
    return [path.parent.name for path in found if recording(options, path.parent.name)]


class Real(NamedTuple):
    frames: np.ndarray
    truth: np.ndarray
    ideal: None = None


def made(case, options):
    if case.family == "hazard":
        return HAZARDS[case.name](np.random.default_rng(case.seed))
    if case.family == "real":
        path = recording(options, case.name)
        truth = grey(img_as_float(iio.imread(path.parent / "gt.png")))
        return Real(np.asarray(ts.open_stack(path)), truth)
    if case.family == "living":
        return living.draw(case.seed)
    return corpus.draw(case.seed, varied=case.family == "varied")


def measure_for(case, recorded):
    if case.family == "real":
        return lambda picture: score(recorded.truth, picture)[0]
    if case.family == "hazard":
        return partial(kit.decibels, recorded.truth)
    return partial(corpus.decibels, recorded)


def prepared(case, options):
    """The recording, and the scores of its plain mean and its ideal."""
    path = options.cache and options.cache / f"{str(case).replace('/', '-')}.pickle"
    if path and path.exists():
        return pickle.loads(path.read_bytes())
    recorded = made(case, options)
    if case.family == "living":  # it is the shifts that are scored, and doing nothing is the mean
        return recorded, living.decibels(recorded, 0), np.nan
    measure = measure_for(case, recorded)
    ideal = np.nan if recorded.ideal is None else measure(recorded.ideal)
    all_three = recorded, measure(recorded.frames.mean(axis=0)), ideal
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".part").write_bytes(pickle.dumps(all_three))
        path.with_suffix(".part").replace(path)
    return all_three


def _run_video(case):
    """Its recorded frames stand in for the mean, and for a release that makes no video."""
    made, start = moving.draw(case.seed), time.perf_counter()
    video = made.frames
    if hasattr(ts, "restore_video"):
        video = np.asarray(ts.restore_video(made.frames, sharpen=True, **made.options))
    seconds = time.perf_counter() - start
    ours, raw = (moving.decibels(made, one) for one in (video, made.frames))
    return Outcome(
        case, ours[0], None, seconds, raw[0], np.nan, made.kinds, on_object=ours[1] - raw[1]
    )


def run(case, options, judges_claims=True):
    """The claims of earlier releases have other forms, and are not judged."""
    if case.family == "moving":
        return _run_video(case)
    recorded, mean, ideal = prepared(case, options)
    start = time.perf_counter()
    result = ts.restore(recorded.frames)
    seconds = time.perf_counter() - start
    if case.family == "living":
        found = np.column_stack([result.scores["shift_y"], result.scores["shift_x"]])
        decibels = living.decibels(recorded, found)
        return Outcome(case, decibels, None, seconds, mean, ideal, recorded.kinds)
    decibels, passed = measure_for(case, recorded)(result.image), None
    if case.family == "hazard":
        passed = kit.passes(decibels, mean, ideal, kit.shift_error(recorded, result))
    outcome = Outcome(case, decibels, passed, seconds, mean, ideal, getattr(recorded, "kinds", {}))
    if not outcome.kinds or not judges_claims:
        return outcome
    stated = [result.evidence[name] for name in ("noise", "resolution")]
    return outcome._replace(
        false_notes=tuple(claims.false_notes(recorded, result, decibels, mean)),
        stated=tuple(np.divide(stated, claims.true_evidence(recorded, result.image))),
    )
