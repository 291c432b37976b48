"""The scoreboard notices a loss, and a few of its random recordings stand above their floor."""

from argparse import Namespace

import pytest

from benchmarks.scoreboard import figures
from benchmarks.scoreboard.cases import Case, Outcome, run
from benchmarks.scoreboard.report import report
from benchmarks.scoreboard.running import cases_of, unseen_cases

OPTIONS = Namespace(data=None, cache=None)


@pytest.mark.parametrize("seed", [0, 30, 94])  # through air, under water, and by rows
def test_a_random_recording_is_no_worse_than_in_any_release(seed):
    outcome = run(Case("random", seed=seed), OPTIONS)
    assert outcome.decibels > figures.floor(figures.read(), outcome) - 0.5


def test_a_loss_and_a_new_failure_are_named(capsys):
    before = Outcome(Case("hazard", "dust", 3), 30, True, 1, 20, 31, {})
    stored = figures.with_column({}, figures.RELEASES[-1], [before])
    report([before._replace(decibels=25, passed=False)], stored)
    printed = capsys.readouterr().out
    assert "0 of 1 (NEWLY FAILS)" in printed
    assert "| hazard/dust/3 | -5.00 |" in printed


def test_every_case_has_figures_and_no_unseen_one_has():
    stored = figures.read()
    assert all(str(case) in stored for case in cases_of("full", OPTIONS))
    assert not any(str(case) in stored for case in unseen_cases("full", OPTIONS))
