"""The seconds that each solver needs for a number to 1 %."""

import math
import os
import statistics
import subprocess
import sys

from timing import layer_run

EXACT = {
    "two streams": 9.39216e-4,
    "a hot wall": 8.07549e-7,
    "the same under a front": 8.07549e-7,
    "a plume's fringe": 4.131753,
    "a long duct": 0.0445918,
    "Hemker's layer": 0.0723,
}
LIMIT = float(os.environ.get("BENCH_LIMIT", "600"))
# Cells along a side, or the root of the unknowns. Beyond the last, MUMPS needs over 24 GB.
SIZES = (40, 80, 160, 320, 640, 1280, 2560)
# Four times the unknowns take about four times as long, and have never gained more than this.
MOST_GAIN = 30


def error_of(name, run):
    return abs(run["number"] / EXACT[name] - 1)


def soonest(name, by, source, limit):
    """A peer's first run within 1 %, or None. It is not charged for the smaller ones that find that size."""

    def tried(cells):
        try:
            run = layer_run(name, by, cells, source, limit)
        except subprocess.TimeoutExpired:
            return None
        print(f"  {name}, {by}, {cells}²: {run.seconds:.1f} s, {error_of(name, run):.2%}", file=sys.stderr)
        return run

    layer_run(name, by, SIZES[0], source)
    for done, cells in enumerate(SIZES, 1):
        if (run := tried(cells)) is None:
            break
        if error_of(name, run) <= 0.01:
            smaller = tried(10 * round(0.07 * cells))
            return smaller if smaller and error_of(name, smaller) <= 0.01 else run
        sizes_left = min(len(SIZES) - done, math.floor(math.log(limit / run.seconds, 4) + 0.5))
        if error_of(name, run) > 0.01 * MOST_GAIN**sizes_left:
            break
    return None


def rows(released):
    """For each problem its cells of the table, and at last the geometric mean of the ratios."""
    ratios = []
    for name in EXACT:
        own = sorted((layer_run(name, "accuracy", 0) for _ in range(3)), key=lambda run: run.seconds)[1]
        if error_of(name, own) > 0.01:
            sys.exit(f"{name} is off by {error_of(name, own):.2%}")
        plain = soonest(name, "dolfinx", None, LIMIT)
        release = soonest(name, "release", released, plain.seconds if plain else LIMIT)
        ratios.append(min([LIMIT, *(run.seconds for run in (plain, release) if run)]) / own.seconds)
        peers = (
            plain.seconds if plain else "never",
            release.seconds if release else "later" if plain else "never",
        )
        yield name, own["unknowns"], f"{error_of(name, own):.2%}", own.seconds, *peers, ratios[-1]
    yield "geometric mean", *[""] * 5, statistics.geometric_mean(ratios)
