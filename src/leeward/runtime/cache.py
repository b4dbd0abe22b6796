"""The folder of compiled code, which may be shared, read-only, full, or on a file system with no locks."""

import atexit
import fcntl
import logging
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

from dolfinx import jit

from leeward.runtime.errors import SolveError

# With no lock to tell, a compile that has left its source untouched for this long is taken for dead.
_ABANDONED_SECONDS = 3600


def cache_folder() -> Path:
    """A folder of our own in DOLFINx's cache, so that tidying it disturbs no other program."""
    return Path(jit.get_options()["cache_dir"]) / "leeward"


def in_cache[T](build: Callable[[Path], T]) -> T:
    """Let `build` find or compile its code in the cache, or failing that in a temporary folder."""
    # CFFI's logging is redirected during a compile, and FFCx does not undo that after a failure.
    handlers = logging.root.handlers
    try:
        for attempt in (_in_shared_folder, lambda build: build(_private_folder())):
            try:
                return attempt(build)
            except Exception as error:
                if not isinstance(error, OSError | ImportError) and "cffi" not in type(error).__module__:
                    raise
                failure = error
    finally:
        logging.root.handlers = handlers
    raise SolveError(
        f"a form could not be compiled: {failure}. That needs a C compiler, the Python headers, and room "
        f"in {cache_folder()} or in the temporary folder. `leeward check` says what is missing."
    ) from failure


def _in_shared_folder[T](build: Callable[[Path], T]) -> T:
    """FFCx waits for ever on a source file with no binary. Once no compile is alive, such files can go."""
    folder = cache_folder()
    folder.mkdir(parents=True, exist_ok=True)
    with suppress(TimeoutError), _locked(folder, fcntl.LOCK_SH):
        return build(folder)
    with _locked(folder, fcntl.LOCK_EX) as is_alone:
        for source in folder.rglob("libffcx_*.c"):
            if source.with_suffix(".c.cached").exists():
                continue
            if is_alone or time.time() - source.stat().st_mtime > _ABANDONED_SECONDS:
                for leftover in source.parent.glob(f"{source.stem}.*"):
                    leftover.unlink(missing_ok=True)
        return build(folder)


@contextmanager
def _locked(folder: Path, mode: int) -> Iterator[bool]:
    """Yields whether the lock could be had."""
    with ExitStack() as stack:
        is_held = False
        with suppress(OSError):
            # NFS grants a shared lock only on a file open for reading, and an exclusive one for writing.
            fcntl.flock(stack.enter_context((folder / "lock").open("a+")), mode)
            is_held = True
        yield is_held


@cache
def _private_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="leeward-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    logging.getLogger("leeward").info("%s cannot be used; compiling for this run alone", cache_folder())
    return Path(folder)
