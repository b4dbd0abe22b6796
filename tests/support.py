"""Running programs under MPI, always with a time-out."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parent.parent
MPIRUN = shutil.which("mpirun", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
_ENVIRONMENT = {
    "PYTHONPATH": f"{ROOT / 'src'}{os.pathsep}{ROOT / 'tests'}",
    # Or every launch would compile the whole package again.
    "PYTHONDONTWRITEBYTECODE": "",
    # As in the tests' own process.
    "PYTHONWARNINGS": "error",
    # So that a crash shows where it was.
    "PYTHONFAULTHANDLER": "1",
    # The tests run more ranks than there are cores, so a rank that waits must give up its core.
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "0",
}


def start(*arguments, ranks=1, cwd=None, env=None):
    """Start `python ARGUMENTS` in a process group of its own."""
    launcher = [MPIRUN, "-n", str(ranks)] if ranks > 1 else []
    return subprocess.Popen(
        [*launcher, sys.executable, *map(str, arguments)],
        cwd=cwd,
        env={**os.environ, **_ENVIRONMENT, **(env or {})},
        text=True,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        start_new_session=True,
    )


def python(*arguments, ranks=1, cwd=None, env=None, timeout=300):
    with start(*arguments, ranks=ranks, cwd=cwd, env=env) as process:
        try:
            out, err = process.communicate(timeout=timeout)
        except BaseException:
            os.killpg(process.pid, signal.SIGKILL)
            raise
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def leeward(*arguments, **options):
    return python("-m", "leeward", *arguments, **options)


_CALL = """
import json, runpy, sys
from mpi4py import MPI
import leeward
result = runpy.run_path(sys.argv[1])[sys.argv[2]](*json.loads(sys.argv[3]))
if MPI.COMM_WORLD.rank == 0:
    print("\\n" + json.dumps(result, default=lambda value: value.tolist()))
"""


def on_ranks(ranks, function, *arguments, timeout=300):
    """Call a module-level function on `ranks` ranks; return what it returns on rank 0, through JSON."""
    call = (function.__code__.co_filename, function.__name__, json.dumps(arguments, default=str))
    done = python("-c", _CALL, *call, ranks=ranks, timeout=timeout)
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout.splitlines()[-1])


def observed_order(errors):
    """The order between the last two of a series of errors at halved sizes."""
    return float(np.log2(errors[-2] / errors[-1]))


def faults(result):
    """Its notes, but for the one on thin layers, which most tests of convection have on purpose."""
    return tuple(note for note in result.notes if "a layer is so thin" not in note)
