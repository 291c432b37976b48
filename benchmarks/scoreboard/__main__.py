"""Judge `restore` on random recordings, hazards and real recordings together."""

import re
from argparse import ArgumentParser
from pathlib import Path

from ..common import table
from . import figures as stored
from .report import report
from .running import cases_of, outcomes_of, unseen_cases


def parser():
    own = ArgumentParser(prog="python -m benchmarks.scoreboard", description=__doc__)
    own.add_argument("data", nargs="?", type=Path, help="the recordings; see docs/benchmarks.md")
    own.add_argument("--quick", action="store_true", help="fewer seeds, for about three minutes")
    own.add_argument("--only", metavar="REGEX", default="", help="such as 'hazard/dust|random/7$'")
    own.add_argument("--cache", metavar="FOLDER", type=Path, help="keeps the simulated recordings")
    own.add_argument("--unseen", action="store_true", help="fresh seeds; implies --releases")
    own.add_argument(
        "--releases", action="store_true", help="run the releases too, and compare the times"
    )
    own.add_argument("--store", action="store_true", help="store this run's figures as accepted")
    return own


def main():
    options = parser().parse_args()
    if options.data and not options.data.is_dir():
        parser().error(f"{options.data} is not a folder")
    if options.unseen and options.store:
        parser().error("unseen seeds are not stored")
    cases = (unseen_cases if options.unseen else cases_of)(
        "quick" if options.quick else "full", options
    )
    cases = [case for case in cases if re.search(options.only, str(case))]
    if not cases:
        parser().error(f"no case matches {options.only!r}")

    runs, figures = {"now": outcomes_of(cases, options)}, stored.read()
    for release in stored.RELEASES if options.releases or options.unseen else ():
        runs[release] = outcomes_of(cases, options, release)
        figures = stored.with_column(figures, release, runs[release])
    report(runs["now"], figures)
    rows = [
        [
            family,
            *(
                f"{sum(o.seconds for o in run if o.case.family == family):.0f}"
                for run in runs.values()
            ),
        ]
        for family in dict.fromkeys(case.family for case in cases)
    ]
    table("Seconds in `restore`, on one core", ["Family", *runs], rows)
    if options.store:
        stored.write(stored.with_column(figures, stored.ACCEPTED, runs["now"]))


if __name__ == "__main__":
    main()
