"""Whole processes, timed from outside."""

import json
import os
import shutil
import statistics
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

HERE = Path(__file__).resolve().parent
OUT = HERE.parent / "out" / "bench"
PEERS = HERE.parent / ".venv-peers"
MPIRUN = shutil.which("mpirun", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
# One thread each, and bytecode cached as it is for any user.
ENVIRONMENT = {
    **os.environ,
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "PYTHONDONTWRITEBYTECODE": "",
}
# With more ranks than cores, one that waits must give up its core.
_SHARING = ["env", "MPIR_CVAR_CH4_PROGRESS_THROTTLE=1", "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT=0"]
REPEATS = int(os.environ.get("BENCH_REPEATS", "3"))
# These need a size at which the iterative solvers run, to warm their caches.
LARGE_IN_2D = ("skew", "circles", "smith-hutton", "smith-hutton-step", "diffusion", "glazing", "steps")
# A run that takes longer than this is not repeated.
PATIENCE = float(os.environ.get("BENCH_PATIENCE", "30"))


@dataclass
class Run:
    """The median of some runs: its seconds, and the JSON that it printed."""

    seconds: float
    runs: int
    report: dict

    def __getitem__(self, key):
        return self.report[key]


def timed(command, repeats=REPEATS, limit=3600):
    runs = []
    while len(runs) < repeats and not (runs and runs[0][0] > PATIENCE):
        start = time.perf_counter()
        done = subprocess.run(command, env=ENVIRONMENT, capture_output=True, text=True, timeout=limit)
        if done.returncode:
            sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stdout}{done.stderr}")
        runs.append((time.perf_counter() - start, done.stdout))
    seconds = statistics.median_low(seconds for seconds, _ in runs)
    last_line = dict(runs)[seconds].strip().rpartition("\n")[2]
    return Run(seconds, len(runs), json.loads(last_line) if last_line.startswith("{") else {})


@cache
def _peers_python():
    """The other packages get an environment of their own: some bring their own BLAS."""
    stamp, wanted = PEERS / "peers.txt", (HERE / "peers.txt").read_text()
    if not stamp.exists() or stamp.read_text() != wanted:
        subprocess.run([sys.executable, "-m", "venv", PEERS], check=True)
        subprocess.run(
            [PEERS / "bin" / "python", "-m", "pip", "install", "-q", "-r", HERE / "peers.txt"], check=True
        )
        stamp.write_text(wanted)
    return PEERS / "bin" / "python"


def _launcher(ranks):
    return [*(_SHARING if ranks > os.cpu_count() else []), MPIRUN, "-n", str(ranks)] if ranks > 1 else []


def peaks_of(case, ranks, *settings):
    """The most GB that each rank takes in `leeward run`."""
    arguments = [
        "run",
        case,
        "--out",
        OUT / case.stem,
        *(word for each in settings for word in ("--set", each)),
    ]
    return timed([*_launcher(ranks), sys.executable, HERE / "solvers" / "with_case.py", *arguments], 1)[
        "peaks"
    ]


def _command(solver, workload, ranks, settings):
    python = _peers_python() if solver in ("fipy", "ngsolve", "pympdata", "skfem") else sys.executable
    return [*_launcher(ranks), python, HERE / "solvers" / f"with_{solver}.py", workload, json.dumps(settings)]


@cache
def measure(solver, workload, ranks=1, repeats=REPEATS, **settings):
    """Time one solver script, after a small run of it has filled the caches of compiled forms."""
    small = {
        **settings,
        "cells": min(
            settings.get("cells", 1),
            150 if workload in LARGE_IN_2D else 10 if workload == "cube" and solver == "laminar" else 24,
        ),
        "count": 2,
    }
    if solver != "pympdata":
        small |= {"mesh": str(HERE.parent / "meshes" / "smith_hutton.msh")} if "mesh" in settings else {}
        timed(_command(solver, workload, 1, small), 1)
    run = timed(_command(solver, workload, ranks, settings), repeats)
    print(f"  {solver} {workload} {settings} on {ranks}: {run.seconds:.2f} s", file=sys.stderr)
    return run


def fastest_plain(workload, options, error, **settings):
    """The plain script's best of these PETSc options, among those that end in time with this mean error."""
    found, limit = {}, 600
    measure("dolfinx", workload, 1, 1, **settings | {"cells": 24})
    for each in options:
        with suppress(SystemExit, subprocess.TimeoutExpired):
            run = timed(_command("dolfinx", workload, 1, settings | {"krylov": each}), 1, limit)
            if abs(run["error"] - error) < 1e-5:
                found[each], limit = run.seconds, min(limit, 2 * run.seconds)
        print(f"  {each}: {found.get(each, 'failed or too slow')}", file=sys.stderr)
    # One slow spell must not put the best one out of the race.
    close = [each for each in found if found[each] < 1.3 * min(found.values())]
    runs = {each: measure("dolfinx", workload, **settings, krylov=each) for each in close}
    return min(runs.items(), key=lambda pair: pair[1].seconds)


def in_turns(workload, variants, rounds=3):
    """The median run of each (source folder, settings). They take turns, so a slow spell hits all."""
    runs = [[] for _ in variants]
    for _ in range(rounds + 1):
        for own, (source, settings) in zip(runs, variants, strict=True):
            own.append(timed(["env", f"PYTHONPATH={source}", *_command("leeward", workload, 1, settings)], 1))
    # The first round fills the caches.
    return [sorted(own[1:], key=lambda run: run.seconds)[rounds // 2] for own in runs]


def layer_run(name, by, cells, source=None, limit=3600):
    command = _command("layers", name, 1, {"by": by, "cells": cells})
    return timed([*(["env", f"PYTHONPATH={source}"] if source else []), *command], 1, limit)


def source_of(commit):
    """The package as it was at a commit of this repository."""
    folder = OUT / commit
    folder.mkdir(parents=True, exist_ok=True)
    archive = subprocess.run(
        ["git", "archive", commit, "src"], cwd=HERE.parent, capture_output=True, check=True
    )
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder / "src"
