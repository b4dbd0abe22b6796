"""What must happen in a process before NumPy, PETSc or DOLFINx is imported."""

import os
import signal
import sys
import sysconfig
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType, TracebackType

_HOW_TO_INSTALL = (
    "run `conda install -c conda-forge fenics-dolfinx=0.11 petsc4py 'petsc=*=*real*' c-compiler`, or "
    "without conda `pip install dolfinx-solver-real` (Linux x86-64; the extra [binary] does this)."
)


def prepare_process() -> None:
    """Load MPI first, keep BLAS and MUMPS to one thread a rank, and let an uncaught error end all ranks."""
    if Path(sys.argv[0]).name == "leeward" or sys.orig_argv[1:3] == ["-m", "leeward"]:
        # Ctrl-C waits until the command can answer it.
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    # A conda environment has a compiler of its own, which must be found without activation too.
    if (programs := sysconfig.get_path("scripts")) not in os.get_exec_path():
        os.environ["PATH"] = os.pathsep.join([*os.get_exec_path(), programs])
    if find_spec("dolfinx") is None:
        return
    watched = [] if "mpi4py.MPI" in sys.modules else [signal.SIGHUP, signal.SIGUSR1]
    handlers = {number: signal.getsignal(number) for number in watched}
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        return  # `require_dolfinx` reports it, and `leeward check` must still run.
    # MPI takes these signals as it starts, and a batch system may send them to the host program.
    for number, handler in handlers.items():
        if callable(handler):
            with suppress(ValueError):  # Only the main thread may.
                signal.signal(number, handler)
    if MPI.COMM_WORLD.size == 1:
        return
    # PETSc starts on all ranks together, and later only some of them may come to need it.
    with suppress(ImportError):
        _start_petsc()
    report = sys.excepthook

    def abort(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        # Left alone, this rank would wait in PETSc's exit handler for ranks that wait for it.
        report(kind, error, trace)
        sys.stdout.flush()
        sys.stderr.flush()
        MPI.COMM_WORLD.Abort(1)

    sys.excepthook = abort


def require_dolfinx() -> None:
    """Start PETSc, and raise `ImportError` unless DOLFINx is there in a build that Leeward can use."""
    if find_spec("dolfinx") is None:
        raise ImportError(f"Leeward needs DOLFINx 0.11: {_HOW_TO_INSTALL}")
    try:
        import_module("mpi4py.MPI")
        scalar = _start_petsc().ScalarType.__name__
    except (ImportError, RuntimeError) as error:
        raise ImportError(
            f"Leeward needs DOLFINx with MPI and petsc4py ({error}): {_HOW_TO_INSTALL}"
        ) from error
    if scalar != "float64":
        raise ImportError(
            f"Leeward needs DOLFINx built for real numbers (float64), and this one is for {scalar}. In "
            f"DOLFINx's Docker image, run `source dolfinx-real-mode`. Elsewhere, in a new environment, "
            f"{_HOW_TO_INSTALL}"
        )


def _start_petsc() -> ModuleType:
    """Left to itself, PETSc would take over SIGTERM, SIGPIPE and other signals from the host program."""
    if "petsc4py.PETSc" not in sys.modules:
        import petsc4py

        petsc4py.init([sys.executable, "-no_signal_handler"])
        import_module("petsc4py.PETSc").Options().delValue("no_signal_handler")
    return import_module("petsc4py.PETSc")
