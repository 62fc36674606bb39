"""Hold every public quantity against dense diagonalisation, and print how often its stated error holds."""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from ..common import print_table
from .judge import outcomes, shortfalls
from .questions import QUESTIONS

HEADER = (
    "quantity",
    "asked",
    "warned or refused",
    "error held",
    "worst miss, in errors",
    "easy ones warned",
    "advice helped",
)


def share(flags):
    return f"{sum(flags)} of {len(flags)}" if flags else ""


def row(name, found):
    silent = [each for each in found if not each.doubt]
    return (
        name,
        len(found),
        len(found) - len(silent),
        f"{np.mean([each.held for each in silent]):.1%}",
        f"{max(each.worst for each in silent):.1f}",
        share([bool(each.doubt) for each in found if each.is_easy]),
        share([each.advice_helped for each in found if each.advice_helped is not None]),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--matrices", type=int, default=200, help="each is asked about every quantity")
    parser.add_argument("--first-seed", type=int, default=1000, help="the tests take those from 0")
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.matrices)
    with ProcessPoolExecutor(os.cpu_count()) as pool:
        found = [outcome for each in pool.map(outcomes, seeds) for outcome in each]
    rows = [row(f"`{name}`", own) for name in QUESTIONS if (own := [each for each in found if each.quantity == name])]
    print_table(HEADER, [*rows, row("all", found)])
    broken = list(shortfalls(found))
    print(*broken, sep="\n")
    raise SystemExit(bool(broken))


if __name__ == "__main__":
    main()
