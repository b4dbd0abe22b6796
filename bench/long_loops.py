"""Long loops of tiny solves: do they finish, and does memory stay flat?

    mpirun -n 2 python bench/long_loops.py [--kept N] [--meshes N] [--dropped N] [--adaptive N] [--runs N]

Exits with 1 if a loop whose results are dropped loses communicators or memory.
"""

import argparse
import ctypes
import gc
import sys
from itertools import count

from mpi4py import MPI

import leeward as lw

WORLD = MPI.COMM_WORLD
# Bytes a solve. The factors or the matrix of even these tiny meshes take more.
FLAT = 2000
# The first solves fill caches.
WARM_UP = 3


class Heap(ctypes.Structure):
    """glibc's `mallinfo2`."""

    _fields_ = [
        (name, ctypes.c_size_t) for name in ("a", "b", "c", "d", "mapped", "f", "g", "used", "i", "j")
    ]


def held():
    """The communicators taken, the bytes allocated, and the resident bytes, of this rank."""
    from leeward.runtime.communicators import spare_communicators

    gc.collect()
    libc = ctypes.CDLL(None)
    libc.mallinfo2.restype = Heap
    taken, heap = -spare_communicators(4096), libc.mallinfo2()
    with open("/proc/self/statm") as file:  # noqa: PTH123
        resident = int(file.read().split()[1]) * libc.getpagesize()
    # Python's small objects are outside glibc's count, and take about this much each.
    return taken, heap.used + heap.mapped + 64 * sys.getallocatedblocks(), resident


def square():
    return lw.rectangle((0, 0), (1, 1), cells=4)


def problem_on(domain):
    boundary = {"left": lw.Value(1), "bottom": lw.Value(0)}
    return lw.Problem(domain, velocity=(1, 0.5), diffusion=1e-3, boundary=boundary)


def growth(task, times, *, keep=False):
    """Repeat `task`, until a `SolveError` if results are kept. Returns the count and what each one cost."""
    kept = [task() for _ in range(WARM_UP)]
    # PETSc frees what a run has dropped when the next one starts, so both counts must hold one such run.
    kept = kept if keep else []
    before = held()
    for done in count():
        try:
            if done == times:
                break
            kept.append(task())
            if not keep:
                kept.pop()
        except lw.SolveError as error:
            if not keep or "communicators" not in str(error):
                raise
            break
    each = [(after - first) / max(done, 1) for first, after in zip(before, held(), strict=True)]
    return done, *(WORLD.allreduce(amount, MPI.MAX) for amount in each)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    domain = square()
    loops = {
        "kept": (3000, "steady, kept, on one mesh", lambda: lw.solve(problem_on(domain), "supg")),
        "meshes": (3000, "steady, kept, on new meshes", lambda: lw.solve(problem_on(square()), "supg")),
        "dropped": (300, "steady, on new meshes", lambda: lw.solve(problem_on(square()))),
        "adaptive": (300, "adaptive", lambda: lw.solve(problem_on(domain), max_unknowns=80)),
        "runs": (
            300,
            "in time, on new meshes",
            lambda: lw.evolve(problem_on(square()), initial=0, end=0.02).run(),
        ),
    }
    for name, (default, title, _) in loops.items():
        parser.add_argument(f"--{name}", type=int, default=default, metavar="N", help=f"{title} ({default})")
    counts, is_sound = vars(parser.parse_args()), True
    for name, (_, title, task) in loops.items():
        if not counts[name]:
            continue
        keep = name in ("kept", "meshes")
        done, communicators, allocated, resident = growth(task, counts[name], keep=keep)
        fails = name != "meshes" and (
            done < counts[name] or communicators > 0 or (not keep and allocated > FLAT)
        )
        is_sound &= not fails
        verdict = (
            "FAILS" if fails else "ok" if done == counts[name] else "stopped by MPI's limit, with an error"
        )
        if WORLD.rank == 0:
            print(
                f"{title:28} {done:5} solves; each {communicators:4.1f} communicators, "
                f"{allocated / 1e3:6.1f} kB allocated, {resident / 1e3:6.1f} kB resident: {verdict}",
                flush=True,
            )
    return int(not is_sound)


if __name__ == "__main__":
    sys.exit(main())
