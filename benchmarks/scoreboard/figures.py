"""The stored figures: what each release, and the code as last accepted, scored on each case."""

import csv
from pathlib import Path

PATH = Path(__file__).with_name("figures.csv")
RELEASES = ("e91660e", "0e12c00")
ACCEPTED = "accepted"
_FAILED = "!"  # after the score of a hazard that did not pass


def read():
    """For each case's name, the cell of each column."""
    if not PATH.exists():
        return {}
    with PATH.open(newline="", encoding="utf-8") as file:
        return {row.pop("case"): row for row in csv.DictReader(file)}


def with_column(figures, column, outcomes):
    for one in outcomes:
        cell = f"{one.decibels:.2f}{_FAILED * (one.passed is False)}"
        figures = {**figures, str(one.case): {**figures.get(str(one.case), {}), column: cell}}
    return figures


def write(figures):
    with PATH.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, ["case", *RELEASES, ACCEPTED], lineterminator="\n")
        writer.writeheader()
        writer.writerows({"case": case, **cells} for case, cells in figures.items())


def stored(figures, outcome, column):
    """The score, or None."""
    cell = figures.get(str(outcome.case), {}).get(column)
    return float(cell.removesuffix(_FAILED)) if cell else None


def passed_before(figures, outcome):
    """Whether the hazard passed in the last release, or as last accepted."""
    cells = figures.get(str(outcome.case), {})
    return any(cells.get(one) and _FAILED not in cells[one] for one in (RELEASES[-1], ACCEPTED))


def floor(figures, outcome):
    """The best of the plain mean and of each release, which so can be reached."""
    known = (stored(figures, outcome, release) for release in RELEASES)
    return max([outcome.mean, *(one for one in known if one is not None)])
