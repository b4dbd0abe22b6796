"""`worker.py KIND,... FIRST STOP FOLDER` reads a damaged file for each seed, and prints a verdict on each."""

import faulthandler
import json
import os
import resource
import sys
import tempfile
import traceback
from collections.abc import Callable
from pathlib import Path
from random import Random
from typing import TextIO

from damage import damaged, damaged_archive
from kinds import KINDS

import leeward as lw

MOST_BYTES, MOST_SECONDS, MOST_CHARACTERS = 4 * 2**30, 60, 1500


def verdict(read: Callable[[], object]) -> tuple[str, str]:
    """Read, refused or a fault, and why. Anything that a library prints is a fault too."""
    with tempfile.TemporaryFile() as printed:
        for stream in (1, 2):
            os.dup2(printed.fileno(), stream)
        try:
            read()
            outcome = "read", ""
        except (lw.InputError, lw.SolveError) as error:
            outcome = "refused" if 0 < len(str(error)) <= MOST_CHARACTERS else "fault", str(error)
        except Exception:
            outcome = "fault", traceback.format_exc(limit=-4)
        sys.stdout.flush()
        printed.seek(0)
        noise = printed.read(MOST_CHARACTERS).decode(errors="replace")
    return ("fault", f"printed: {noise}") if noise and outcome[0] != "fault" else outcome


def try_seeds(kind: str, seeds: range, folder: Path, report: TextIO, crashes: TextIO) -> None:
    folder.mkdir(parents=True)
    samples = KINDS[kind](folder)
    for path, read in samples:
        sound = path.read_bytes()
        read()
        path.write_bytes(sound)
    print(json.dumps(["ready", kind]), file=report, flush=True)
    for seed in seeds:
        (path, read), random = samples[seed % len(samples)], Random(f"{kind} {seed}")
        sound = path.read_bytes()
        damage = damaged_archive if path.suffix == ".npz" and random.random() < 0.7 else damaged
        path.write_bytes(damage(sound, random))
        faulthandler.dump_traceback_later(MOST_SECONDS, exit=True, file=crashes)
        print(json.dumps(verdict(read)), file=report, flush=True)
        faulthandler.cancel_dump_traceback_later()
        # The last one stays, to be looked at.
        if seed != seeds[-1]:
            path.write_bytes(sound)


def main(kinds: str, first: str, stop: str, folder: str) -> None:
    report, crashes = (os.fdopen(os.dup(stream), "w") for stream in (1, 2))
    faulthandler.enable(crashes)
    resource.setrlimit(resource.RLIMIT_DATA, (MOST_BYTES, MOST_BYTES))
    for kind in kinds.split(","):
        for stream in (1, 2):
            os.dup2(crashes.fileno(), stream)
        try_seeds(kind, range(int(first), int(stop)), Path(folder, kind), report, crashes)


if __name__ == "__main__":
    main(*sys.argv[1:])
