"""How much memory there is, and cheaper memory for a large solve."""

import ctypes
import mmap
import os
import resource
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from leeward.runtime.parallel import Comm

# In bytes. Smaller solves spend no time worth saving in page faults.
_WORTHWHILE = 50_000_000
# The parameters of glibc's `mallopt`.
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _MMAP_MAX = -1, -3, -4
# What glibc settles on by itself once it has seen large arrays.
_USUAL = {_TRIM_THRESHOLD: 64 << 20, _MMAP_THRESHOLD: 32 << 20, _MMAP_MAX: 65536}
_may_tune = False


def machine_memory() -> int:
    """The bytes that this process may use: the machine's, or fewer in a container or a batch job."""
    return min(_limits().values())


def memory_of(comm: Comm) -> int:
    """The bytes that these ranks may use together. Collective."""
    machines: dict[str, list[dict[str, int]]] = {}
    for machine, limits in comm.allgather((os.uname().nodename, _limits())):
        machines.setdefault(machine, []).append(limits)
    return sum(map(_together, machines.values()))


def _together(ranks: list[dict[str, int]]) -> int:
    """Ranks under one limit share it, and ranks under limits of their own add them up."""
    tightest = dict(min(limits.items(), key=lambda limit: limit[1]) for limits in ranks)
    common = [size for holder, size in ranks[0].items() if all(holder in limits for limits in ranks)]
    return min(sum(tightest.values()), *common)


def _limits() -> dict[str, int]:
    """Each limit on this process, by what it applies to."""
    limits = {"machine": os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), **_group_limits()}
    given = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    if own := [size for size in given if size != resource.RLIM_INFINITY]:
        limits[f"process {os.getpid()}"] = min(own)
    return limits


@cache
def _group_limits(root: Path = Path("/")) -> dict[str, int]:
    """Slurm and its like set the limit on a control group above the process's own, in version 1 or 2."""
    limits = {}
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            own = Path(group.lstrip("/"))
            for level in (own, *own.parents):
                file = root / "sys/fs/cgroup" / controllers / level / name
                with suppress(OSError, ValueError):
                    limits[str(file)] = int(file.read_text())
    return limits


def allow_heap_tuning() -> None:
    """For a process that is Leeward's own: glibc's settings cannot be read, and so cannot be restored."""
    global _may_tune
    _may_tune = True


@contextmanager
def large_heap(size: int) -> Iterator[None]:
    """Let glibc serve about `size` bytes from one heap of huge pages, where that has been allowed.

    Each first touch of a 4 kB page is a fault, and PETSc and DOLFINx touch a million of them in short-lived
    arrays. Huge pages, reused in place of being returned, spare most of those faults. That saves about
    5 % of a run with a million unknowns.
    """
    is_tuned = any(
        name.startswith(("MALLOC_", "GLIBC_TUNABLES")) and value for name, value in os.environ.items()
    )
    is_wanted = _may_tune and not is_tuned and size >= _WORTHWHILE
    if not is_wanted or not hasattr(libc := ctypes.CDLL(None), "gnu_get_libc_version"):
        yield
        return
    libc.malloc.restype = ctypes.c_void_p
    libc.mallopt(_MMAP_MAX, 0)
    libc.mallopt(_TRIM_THRESHOLD, -1)
    if start := libc.malloc(ctypes.c_size_t(size)):
        # Only addresses are reserved: a page becomes memory when it is first written.
        page = ctypes.c_void_p(start - start % mmap.PAGESIZE)
        libc.madvise(page, ctypes.c_size_t(size), mmap.MADV_HUGEPAGE)
        libc.free(ctypes.c_void_p(start))
    try:
        yield
    finally:
        for parameter, value in _USUAL.items():
            libc.mallopt(parameter, value)
        libc.malloc_trim(0)
