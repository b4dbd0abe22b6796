"""Leeward inside another program's process, and inside a batch job's limits."""

import os
import platform
import resource

import pytest

import leeward as lw
from leeward.runtime import memory
from support import python

SOLVE = """
def solve(**options):
    ends = {"left": lw.Value(0), "right": lw.Value(1)}
    return lw.solve(lw.Problem(lw.interval(0, 1, 40_000, **options), diffusion=0.1, boundary=ends), "supg")
"""

HOST = f"""
import ctypes, os, signal, sys
{SOLVE}
heard, early, late = [], [signal.SIGHUP, signal.SIGUSR1], [signal.SIGTERM, signal.SIGQUIT, signal.SIGPIPE]
for number in early:
    signal.signal(number, lambda number, frame: heard.append(number))
import leeward as lw
for number in late:
    signal.signal(number, lambda number, frame: heard.append(number))

class Heap(ctypes.Structure):
    _fields_ = [("counts", ctypes.c_size_t * 10)]

libc = ctypes.CDLL(None)
libc.mallinfo2.restype = Heap
libc.mallopt(-3, 128 * 1024)  # Blocks above this size are mapped one by one.
solve()
mapped = libc.mallinfo2().counts[3]
blocks = [bytes(20 << 20) for _ in range(20)]
assert libc.mallinfo2().counts[3] == mapped + 20
with open("/proc/self/smaps") as pages:
    assert not any(" hg" in line for line in pages if line.startswith("VmFlags"))

for number in early + late:
    signal.raise_signal(number)
assert heard == early + late, heard
assert sys.modules["petsc4py.PETSc"].Options().getAll() == {{}}
"""

ONE_WORKER = f"""
from mpi4py import MPI
import leeward as lw
{SOLVE}
mine = solve(comm=MPI.COMM_SELF).at([0.25])[0] if MPI.COMM_WORLD.rank == 1 else None
assert abs(MPI.COMM_WORLD.bcast(mine, root=1) - 0.25) < 1e-6
assert abs(solve().at([0.25])[0] - 0.25) < 1e-6
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="it reads glibc's statistics")
def test_a_solve_leaves_the_hosts_signals_and_heap_as_they_were():
    done = python("-c", HOST, env={"NUMPY_MADVISE_HUGEPAGE": "0"}, timeout=120)
    assert done.returncode == 0, done.stderr


def test_one_rank_may_solve_alone():
    done = python("-c", ONE_WORKER, ranks=2, timeout=120)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("group", "files"),
    [
        ("0::/slurm/job/step", {"slurm/job/step/memory.max": "max", "slurm/job/memory.max": "5000"}),
        ("0::/", {"memory.max": "5000"}),
        ("3:cpu:/a\n4:memory:/job/step", {"memory/job/memory.limit_in_bytes": "5000"}),
        ("4:memory:/docker/outside", {"memory/memory.limit_in_bytes": "5000"}),
    ],
)
def test_the_limit_of_a_batch_job_is_seen(tmp_path, monkeypatch, group, files):
    texts = {"proc/self/cgroup": group} | {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in texts.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    limits = memory._group_limits(tmp_path)
    monkeypatch.setattr(memory, "_group_limits", lambda: limits)
    with pytest.raises(lw.InputError, match="there are 5e-06 GB"):
        lw.interval(0, 1, 100)


def test_ulimit_is_seen(monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (7000, 7000))
    assert memory.machine_memory() == 7000 < os.sysconf("SC_PHYS_PAGES")


def test_ranks_share_a_common_limit_and_add_up_their_own():
    assert memory._together([{"machine": 100, "job": 10}] * 4) == 10
    assert memory._together([{"machine": 100, "job": 50, f"task {n}": 10} for n in range(4)]) == 40
    assert memory._together([{"machine": 100, "job": 25, f"task {n}": 10} for n in range(4)]) == 25
