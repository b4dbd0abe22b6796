"""Running `scene.py` in a process of its own, since VTK crashes where it finds no OpenGL."""

import ctypes
import os
import pickle
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from leeward.runtime.errors import SolveError

_SCRIPT = Path(__file__).with_name("scene.py")
_LAUNCHER_VARIABLES = ("PMI_", "PMIX_", "HYDRA_", "HYDI_", "OMPI_", "MPI_LOCAL")
_LONGEST_SECONDS = 900


def rendered(job: Any) -> Any:
    """What the script makes of the job."""
    environment = {
        name: text for name, text in os.environ.items() if not name.startswith(_LAUNCHER_VARIABLES)
    }
    # Not pipes: writing to a renderer that has died would raise SIGPIPE, on which PETSc may abort.
    try:
        with tempfile.TemporaryFile() as question, tempfile.TemporaryFile() as answer:
            pickle.dump(job, question)
            question.seek(0)
            done = subprocess.run(
                [sys.executable, "-P", _SCRIPT, str(answer.fileno())],
                stdin=question,
                capture_output=True,
                pass_fds=[answer.fileno()],
                env=environment,
                timeout=_LONGEST_SECONDS,
            )
            if done.returncode:
                raise SolveError(_cause(done.returncode, done.stderr))
            answer.seek(0)
            return pickle.load(answer)
    except subprocess.TimeoutExpired:
        raise SolveError(f"the renderer did not finish within {_LONGEST_SECONDS} s.") from None
    except OSError as error:
        raise SolveError(f"the renderer could not be started: {error}") from None


def _cause(status: int, errors: bytes) -> str:
    if status > 0:
        return (errors.decode(errors="replace").strip().splitlines() or [f"status {status}."])[-1]
    missing = [name for name in ("libEGL.so.1", "libGL.so.1") if not _loads(name)]
    lacking = " and ".join(missing) + " cannot be loaded" if missing else "an OpenGL driver may be missing"
    return (
        f"the renderer crashed ({signal.strsignal(-status)}); {lacking}. Install OpenGL with "
        "`apt-get install libegl1 libgl1 libgl1-mesa-dri` (Fedora: `dnf install mesa-libEGL mesa-libGL "
        "mesa-dri-drivers`)."
    )


def _loads(library: str) -> bool:
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True
