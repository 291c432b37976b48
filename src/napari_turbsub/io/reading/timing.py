"""When a recording was made, and the time from one frame to the next where it keeps to one."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from math import isclose

import numpy as np
from numpy.typing import ArrayLike

from napari_turbsub.origin import Capture

from .axes import UNEVEN, Step

# Clocks are coarse and frames are stamped on arrival, so a steady camera's times still scatter.
_MOST_JITTER = 0.3  # of an interval
_DROPPED_GAP = 1.75  # times the usual one
_MOST_TICKS = 2.0**63  # a time beyond this is damage, as is one that is not a number
_LAST_UNSET_YEAR = 1970  # a camera with no clock counts from 1904 or from then
_PERIOD_TOLERANCE = 0.02  # a microscope that is further off did not keep the period that was set
_SECONDS = {
    "ns": 1e-9,
    "µs": 1e-6,
    "us": 1e-6,
    "ms": 1e-3,
    "s": 1,
    "min": 60,
    "h": 3600,
    "d": 86400,
}


def is_time(unit: object) -> bool:
    step = Step.stated(1, unit)
    return step is not None and step.unit in _SECONDS


def stated_capture(start: object, end: object = None, seconds: object = 0) -> Capture | None:
    """From a header's ISO times, or from its start and length. With no zone they are UTC."""
    first, last = _moment(start), _moment(end)
    if first is None:
        return None
    if last is None or last < first:
        is_length = (
            isinstance(seconds, int | float) and 0 < seconds < timedelta(365).total_seconds()
        )
        last = first + timedelta(seconds=seconds if is_length else 0)  # type: ignore[arg-type]
    return Capture(first, last)


def _moment(text: object) -> datetime | None:
    """A date alone is too rough to serve."""
    try:
        moment = datetime.fromisoformat(str(text).strip())
    except ValueError:
        return None
    if ":" not in str(text) or not _LAST_UNSET_YEAR < moment.year < datetime.max.year - 1:
        return None
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)


def interval_of_captures(captures: Sequence[Capture | None]) -> dict[str, Step]:
    """For frames that each state their own time."""
    starts = [one.start for one in captures if one]
    if len(starts) < len(captures) or len(set(starts)) < len(starts):  # a clock too coarse to tell
        return {}
    return steady_interval([(start - starts[0]).total_seconds() for start in starts], 1)


def as_kept(planned: Step | None, measured: Step | None) -> Step | None:
    """The interval that a header gives, unless the frames' own times show that it was not kept."""
    if planned is None or measured is None:
        return planned or measured
    seconds = [step.size * _SECONDS.get(step.unit or "", 1) for step in (planned, measured)]
    is_kept = not measured.is_uneven and isclose(*seconds, rel_tol=_PERIOD_TOLERANCE)
    return planned if is_kept else measured


def step_of_places(places: ArrayLike, unit: object) -> Step | None:
    """From a coordinate for each index along any axis."""
    values = np.asarray(places)
    if values.ndim != 1 or values.dtype.kind not in "uif" or len(values) < 2:
        return None
    if isinstance(unit, str):
        unit = unit.partition(" since ")[0]  # as netCDF states times
    sign = -1 if values[-1] < values[0] else 1
    step = steady_interval(sign * values.astype(float), 1).get("T")
    return step if step is None or step.is_uneven else Step.bare(sign * step.size, unit)


def steady_interval(ticks: ArrayLike, tick: float, stated: float = 0) -> dict[str, Step]:
    """A calibration from each frame's time. It is empty if they are no times at all.

    `tick` and `stated` are in seconds. The latter is a header's interval, which is free of the
    clock's rounding, and so wins where the times bear it out.
    """
    times = np.asarray(ticks)
    if len(times) < 2 or tick <= 0:
        return {}
    with np.errstate(all="ignore"):
        times = (times - times[0]).astype(float)
    if not (np.abs(times) < _MOST_TICKS).all() or times[-1] <= 0:
        return {}
    gaps, numbers = np.diff(times), np.arange(len(times))
    if gaps.min() <= 0 or gaps.max() >= _DROPPED_GAP * np.quantile(gaps, 0.5, method="lower"):
        return {"T": UNEVEN}
    slope, start = np.polyfit(numbers, times, 1)
    if np.abs(times - start - slope * numbers).max() > _MOST_JITTER * slope:
        return {"T": UNEVEN}
    if abs(stated / tick * len(gaps) - times[-1]) < min(1, _MOST_JITTER * slope):
        return {"T": Step(stated, "s")}
    return {"T": Step(float(f"{slope * tick:.12g}"), "s")}  # without the fit's rounding error
