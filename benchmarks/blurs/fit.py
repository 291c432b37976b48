"""Fit the regressions that estimate a picture's blur, and store them in the package.

It needs PyTorch. Restoring the draws takes about an hour on two cores, and is cached.
"""

from argparse import ArgumentParser
from pathlib import Path

import numpy as np

from napari_turbsub.finishing.estimate import WEIGHTS

from .examples import FIRST_FITTED, examples_of, on_every_core

_ROUND = {"ordinary": 2, "varied": 5, "harsh": 4, "distant": 3, "lone": 30}  # draws of each family


def names_of(rounds):
    return [
        (family, FIRST_FITTED + number * count + at)
        for number in range(rounds)
        for family, count in _ROUND.items()
        for at in range(count)
    ]


def main():
    parser = ArgumentParser(prog="python -m benchmarks.blurs.fit", description=__doc__)
    parser.add_argument("cache", type=Path, help="a folder that keeps the restored draws")
    parser.add_argument("--rounds", type=int, default=160, help=f"each has the draws {_ROUND}")
    options = parser.parse_args()
    draws = on_every_core(examples_of, names_of(options.rounds), options.cache)
    from .regression import fitted  # the workers need no PyTorch

    np.savez_compressed(WEIGHTS, **fitted(draws))


if __name__ == "__main__":
    main()
