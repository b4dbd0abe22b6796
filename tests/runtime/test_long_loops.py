"""What a solve leaves behind, counted over a few solves. `bench/long_loops.py` runs thousands."""

import gc
import runpy

from mpi4py import MPI

import pytest

import leeward as lw
from leeward.runtime.communicators import spare_communicators
from support import ROOT, on_ranks

BENCH = runpy.run_path(str(ROOT / "bench" / "long_loops.py"))
growth, problem_on, square = BENCH["growth"], BENCH["problem_on"], BENCH["square"]


def kept_results_share_communicators():
    domain = square()
    tasks = [
        lambda: lw.solve(problem_on(domain)),
        lambda: lw.solve(lw.Problem(domain.mesh, diffusion=1, reaction=1, source=lambda x: x[0]), "galerkin"),
        lambda: lw.evolve(problem_on(domain), "supg", initial=0, end=0.01, step=0.01).run(),
    ]
    for task in tasks:
        assert growth(task, 2, keep=True)[:2] == (2, 0)
    first, second = (lw.solve(problem_on(domain)) for _ in range(2))
    second.u.x.array[:] = -1
    assert first.u.x.array.min() > -1e-9


def dropped_results_leave_nothing():
    tasks = {
        "steady": lambda: lw.solve(problem_on(square())),
        "adaptive": lambda: lw.solve(problem_on(square()), max_unknowns=40),
        "in time": lambda: lw.evolve(problem_on(square()), initial=0, end=0.01, tolerance=0.1).run(),
        "abandoned": lambda: next(lw.evolve(problem_on(square()), initial=0, end=0.01)),
    }
    for name, task in tasks.items():
        # A leak shows in every round, and the growth of one of MPI's or NumPy's pools does not.
        rounds = (growth(task, 5) for _ in range(8))
        assert any(taken == 0 and allocated < BENCH["FLAT"] for _, taken, allocated, _ in rounds), name


def the_last_communicators_end_in_an_error_and_come_back():
    gc.collect()
    taken = [MPI.COMM_SELF.Dup() for _ in range(spare_communicators(100_000) - 100 - MPI.COMM_WORLD.rank)]
    kept = []
    with pytest.raises(lw.SolveError, match="no communicators left"):
        kept.extend(lw.solve(problem_on(square()), "supg") for _ in range(100))
    assert kept[-1].at([(0, 0.5)]) == pytest.approx(1)
    kept.clear()
    assert lw.solve(problem_on(square())).max == pytest.approx(1)
    for each in taken:
        each.Free()


def a_mesh_that_an_exception_drops_leaves_the_ranks_talking():
    def solved_mesh():
        mesh = lw.solve(problem_on(square()), "supg").u.function_space.mesh._cpp_object
        gc.collect()
        return mesh

    with pytest.raises(ZeroDivisionError):
        print(solved_mesh(), 1 / 0)
    assert lw.solve(problem_on(square())).max == pytest.approx(1)


def all_loops():
    a_mesh_that_an_exception_drops_leaves_the_ranks_talking()
    kept_results_share_communicators()
    dropped_results_leave_nothing()
    the_last_communicators_end_in_an_error_and_come_back()


def test_loops_on_two_ranks():
    on_ranks(2, all_loops)


def test_one_rank_is_told_of_the_last_communicators_too():
    the_last_communicators_end_in_an_error_and_come_back()
