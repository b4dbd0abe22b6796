"""Damage the project's sample files at random. Each must give a result or one clear error.

A traceback, stray output, a crash, or passing the caps on memory and time in worker.py is a fault.
To keep the damaged file of seed 7, run `worker.py KIND 7 8 FOLDER`.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

KINDS = ["case", "expression", "table", "msh", "xdmf", "checkpoint", "foreign", "series"]


def verdicts(kind: str, seed: int, stop: int) -> Iterator[tuple[int, str, str]]:
    """A worker that dies is replaced, and the next goes on after the seed that killed it."""
    while seed < stop:
        with tempfile.TemporaryDirectory() as folder:
            command = [
                sys.executable,
                Path(__file__).with_name("worker.py"),
                kind,
                str(seed),
                str(stop),
                folder,
            ]
            done = subprocess.run(command, capture_output=True, text=True, errors="replace")
        if not done.stdout:
            sys.exit(f"the sound samples of {kind} were not read:\n{done.stderr}")
        for line in done.stdout.splitlines()[1:]:
            yield seed, *json.loads(line)
            seed += 1
        if seed < stop:
            yield seed, "fault", f"exit status {done.returncode}: {done.stderr[:1000]}"
            seed += 1


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", metavar="KIND", help=f"among {', '.join(KINDS)} (default: all)")
    parser.add_argument("--count", type=int, default=2000, help="of each kind (default: 2000)")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    options, faults = parser.parse_args(), 0
    for kind in options.kinds or KINDS:
        counts: Counter[str] = Counter()
        for seed, outcome, cause in verdicts(kind, options.first, options.first + options.count):
            counts[outcome] += 1
            if outcome == "fault":
                print(f"{kind}, seed {seed}: {cause}", flush=True)
        print(
            f"{kind}: {counts['read']} read, {counts['refused']} refused, {counts['fault']} faults",
            flush=True,
        )
        faults += counts["fault"]
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main())
