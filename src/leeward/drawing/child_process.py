"""Running `scene.py` in a process of its own, since VTK crashes where it finds no OpenGL."""

import os
import pickle
import signal
import subprocess
import sys
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from leeward.runtime.errors import SolveError

_SCRIPT = Path(__file__).with_name("scene.py")
_LAUNCHER_VARIABLES = ("PMI_", "PMIX_", "HYDRA_", "HYDI_", "OMPI_", "MPI_LOCAL")
_LONGEST_SECONDS = 900


class _Renderer:
    """It loads VTK, and then waits until its input is closed."""

    def __init__(self, cleanup: ExitStack) -> None:
        environment = {
            name: text for name, text in os.environ.items() if not name.startswith(_LAUNCHER_VARIABLES)
        }
        # Not pipes: writing to a renderer that has died would raise SIGPIPE, on which PETSc may abort.
        self._files = [cleanup.enter_context(tempfile.TemporaryFile()) for _ in range(3)]  # noqa: SIM115
        question, answer, errors = self._files
        descriptors = [question.fileno(), answer.fileno()]
        self.process = cleanup.enter_context(
            subprocess.Popen(
                [sys.executable, "-P", _SCRIPT, *map(str, descriptors)],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=errors,
                pass_fds=descriptors,
                env=environment,
            )
        )
        cleanup.callback(self.process.kill)

    def __call__(self, job: Any) -> Any:
        question, answer, errors = self._files
        pickle.dump(job, question)
        question.seek(0)
        self.process.communicate(timeout=_LONGEST_SECONDS)
        if status := self.process.returncode:
            errors.seek(0)
            raise SolveError(_cause(status, errors.read()))
        answer.seek(0)
        return pickle.load(answer)


_waiting: list[_Renderer] = []


def start_early(cleanup: ExitStack) -> None:
    """Let the next job's renderer load meanwhile: that takes a second or more. `cleanup` ends it."""
    cleanup.callback(_waiting.clear)
    # `rendered` tries again, and reports.
    with suppress(OSError):
        _waiting.append(_Renderer(cleanup))


def rendered(job: Any) -> Any:
    """What the script makes of the job."""
    try:
        with ExitStack() as cleanup:
            is_ready = _waiting and _waiting[0].process.poll() is None
            return (_waiting.pop() if is_ready else _Renderer(cleanup))(job)
    except subprocess.TimeoutExpired:
        raise SolveError(f"the renderer did not finish within {_LONGEST_SECONDS} s.") from None
    except OSError as error:
        raise SolveError(f"the renderer could not be started: {error}") from None


def _cause(status: int, errors: bytes) -> str:
    if status > 0:
        return (errors.decode(errors="replace").strip().splitlines() or [f"status {status}."])[-1]
    return (
        f"the renderer crashed ({signal.strsignal(-status)}), as it does with no OpenGL. Install that with "
        "`apt-get install libegl1 libgl1 libgl1-mesa-dri`; `leeward check` says what is missing."
    )
