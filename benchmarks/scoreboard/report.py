"""The scoreboard's tables."""

from collections import defaultdict

import numpy as np

from ..common import table
from . import figures as stored
from .corpus import FACTORS, VARIED_FACTORS

_WITHIN = 0.5  # dB
_CLOSE = 0.25
_LOSSES, _EXAMPLES = 12, 3


def report(outcomes, figures):
    families = defaultdict(list)
    for one in outcomes:
        families[one.case.family].append(one)
    for family, title in (("random", "Random recordings"), ("varied", "Varied recordings")):
        if families[family]:
            _by_factor(title, families[family], figures)
    if drawn := families["random"] + families["varied"]:
        _false_notes(drawn)
    if families["random"]:
        _evidence(families["random"])
    if families["hazard"]:
        _hazards(families["hazard"], figures)
    if families["living"]:
        _living(families["living"], figures)
    if families["moving"]:
        _moving(families["moving"])
    if families["real"]:
        _real(families["real"], figures)
    _losses("the floor", outcomes, lambda one: stored.floor(figures, one))
    _losses("the accepted code", outcomes, lambda one: stored.stored(figures, one, stored.ACCEPTED))


def _by_factor(title, outcomes, figures):
    groups = {"all": outcomes}
    for factor in FACTORS | VARIED_FACTORS:
        for kind in sorted({one.kinds[factor] for one in outcomes if factor in one.kinds}):
            groups[f"{factor}: {kind}"] = [one for one in outcomes if one.kinds[factor] == kind]
    rows = []
    for name, group in groups.items():
        leads = np.array([one.decibels - stored.floor(figures, one) for one in group])
        to_ideal = np.mean([one.decibels - one.ideal for one in group])
        share = f"{np.mean(leads > -_WITHIN):.0%}"
        signed = (f"{one:+.2f}" for one in (leads.mean(), leads.min(), to_ideal))
        rows.append([name, len(group), share, *signed])
    header = ["Factor", "Draws", "Within 0.5 dB", "Over the floor", "Worst", "Against the ideal"]
    table(f"{title}, in dB", header, rows)


def _false_notes(outcomes):
    cases = defaultdict(list)
    for one in outcomes:
        for kind in one.false_notes:
            cases[kind].append(str(one.case))
    rows = [[kind, len(own), ", ".join(own[:_EXAMPLES])] for kind, own in sorted(cases.items())]
    rows.append(["any", sum(bool(one.false_notes) for one in outcomes), ""])
    table(f"False notes, on {len(outcomes)} recordings", ["Kind", "Recordings", "Such as"], rows)


def _evidence(outcomes):
    """Under a warp, the truth cannot tell noise from what is left of that."""
    ratios = np.array([one.stated for one in outcomes if one.kinds["warp"] == "none"])
    rows = [
        [name, len(own), f"{np.mean(np.abs(own - 1) <= _CLOSE):.0%}"]
        + [f"{one:.2f}" for one in np.percentile(own, [5, 50, 95])]
        for name, own in zip(("Noise", "Resolution"), ratios.T)
    ]
    header = ["Stated over true", "Draws", "Within 25%", "5th percentile", "Median", "95th"]
    table("The evidence, on random recordings without a warp", header, rows)


def _hazards(outcomes, figures):
    groups, rows = defaultdict(list), []
    for one in outcomes:
        groups[one.case.name].append(one)
    for name, group in groups.items():
        mean, ideal, ours = np.transpose([(one.mean, one.ideal, one.decibels) for one in group])
        passed = f"{sum(one.passed for one in group)} of {len(group)}"
        if any(not one.passed and stored.passed_before(figures, one) for one in group):
            passed += " (NEWLY FAILS)"
        averages = (f"{one.mean():.1f}" for one in (mean, ideal, ours))
        rows.append([f"`{name}`", *averages, f"{(ours - ideal).min():+.1f}", passed])
    header = ["Recording", "Mean", "Ideal", "`restore`", "Worst against ideal", "Passed"]
    table("Hazards, in dB", header, rows)


def _living(outcomes, figures):
    groups, rows = defaultdict(list, all=outcomes), []
    for one in outcomes:
        groups[one.kinds["sample"]].append(one)
    for name, group in groups.items():
        scores = [(one.mean, stored.floor(figures, one), one.decibels) for one in group]
        pixels = 10 ** (-np.array(scores) / 20)
        errors = (f"{one:.2f}" for one in (*np.median(pixels, axis=0), pixels[:, 2].max()))
        rows.append([name, len(group), *errors])
    header = ["Sample", "Draws", "Nothing done", "The floor", "`restore`", "Its worst"]
    table("Changing samples: the median rms error of the stage's place, in pixels", header, rows)


def _moving(outcomes):
    groups, rows = {"all": outcomes}, []
    for factor in ("camera", "object", "medium"):
        for kind in sorted({one.kinds[factor] for one in outcomes}):
            groups[f"{factor}: {kind}"] = [one for one in outcomes if one.kinds[factor] == kind]
    for name, group in groups.items():
        row = [name, len(group)]
        for gains in np.transpose([(one.decibels - one.mean, one.on_object) for one in group]):
            known = gains[np.isfinite(gains)]
            cells = len(known) and (
                f"{known.mean():+.1f}",
                np.sum(known < 0),
                f"{known.min():+.1f}",
            )
            row += cells or "–––"
        rows.append(row)
    header = ["Factor", "Draws", "Frame", "Below", "Worst", "Object", "Below", "Worst"]
    table("Moving scenes: dB of the sharpened video over the recorded frames", header, rows)


def _real(outcomes, figures):
    rows = []
    for one in outcomes:
        scores = one.mean, *(stored.stored(figures, one, r) for r in stored.RELEASES), one.decibels
        rows.append([one.case.name, *("–" if s is None else f"{s:.2f}" for s in scores)])
    table("Real recordings, in dB", ["Recording", "Mean", *stored.RELEASES, "`restore`"], rows)


def _losses(rival, outcomes, score_of):
    known = [(one.decibels - score_of(one), one) for one in outcomes if score_of(one) is not None]
    worst = sorted(known, key=lambda pair: pair[0])[:_LOSSES]
    rows = [
        [one.case, f"{change:+.2f}", f"{one.decibels:.2f}", ", ".join(one.kinds.values())]
        for change, one in worst
        if change < -0.005
    ]
    if known:
        mean = np.mean([change for change, _ in known])
        title = f"The worst losses against {rival} (on average {mean:+.2f} dB)"
        table(title, ["Case", "Change", "dB", "Kinds"], rows)
