"""Running `drawing.py` in a process of its own, since VTK crashes where it finds no OpenGL."""

import ctypes
import os
import pickle
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from leeward.runtime.disk import atomic
from leeward.runtime.errors import SolveError
from leeward.runtime.parallel import Comm, on_root

_SCRIPT = Path(__file__).with_name("drawing.py")
_LAUNCHER_VARIABLES = ("PMI_", "PMIX_", "HYDRA_", "HYDI_", "OMPI_", "MPI_LOCAL")
_LONGEST_SECONDS = 900


def render(comm: Comm, kind: str, job: dict[str, Any], path: Path) -> None:
    """Write what the renderer's function `kind` makes of rank 0's `job`. Collective."""
    on_root(comm, lambda: _render(kind, job, path))


def _render(kind: str, job: dict[str, Any], path: Path) -> None:
    environment = {
        name: text for name, text in os.environ.items() if not name.startswith(_LAUNCHER_VARIABLES)
    }
    # Not a pipe: writing to a renderer that has died would raise SIGPIPE, on which PETSc may abort.
    with atomic(path) as file, tempfile.TemporaryFile() as pickled:
        pickle.dump(job, pickled)
        pickled.seek(0)
        try:
            done = subprocess.run(
                [sys.executable, "-P", _SCRIPT, kind, str(file.fileno())],
                stdin=pickled,
                capture_output=True,
                pass_fds=[file.fileno()],
                env=environment,
                timeout=_LONGEST_SECONDS,
            )
        except subprocess.TimeoutExpired:
            raise SolveError(f"{path.name} was not drawn within {_LONGEST_SECONDS} s.") from None
        if done.returncode:
            raise SolveError(f"{path.name} could not be drawn: {_cause(done.returncode, done.stderr)}")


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
