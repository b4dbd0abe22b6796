"""Bad problems raise InputError, with the same message on every rank."""

import re
from functools import cache

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import fem

import leeward as lw
from support import on_ranks

GOOD = {"diffusion": 1, "boundary": {"left": lw.Value(0)}}


def in_a_corner(bad):
    """Data that is wrong on one rank only."""
    return lambda x: np.where((x[0] > 0.8) & (x[1] > 0.8), bad, 1.0)


BAD = {
    "diffusion is -1.0; expected 0 or more": {"diffusion": -1},
    r"diffusion is -2.0 at \(": {"diffusion": in_a_corner(-2)},
    "positive semidefinite": {"diffusion": [[1, 2], [2, 1]]},
    "expected a symmetric": {"diffusion": [[1, 0.1], [0, 1]]},
    "longitudinal part of diffusion is -1": {"diffusion": lw.Dispersion(-1, 0, 1)},
    "reaction is nan at": {"reaction": in_a_corner(np.nan)},
    "source is nan; expected a finite": {"source": np.nan},
    "source is nan at": {"source": "sqrt(0.8 - x)"},
    "source returned None": {"source": lambda x: None},
    "velocity is .* expected a vector of 2": {"velocity": (1, 2, 3)},
    "velocity has 1 component": {"velocity": lambda x: x[0]},
    "reaction: unknown region 'sand'": {"reaction": {"sand": 1}},
    "Did you mean 'conservative'": {"form": "conservatve"},
    "Did you mean 'left'": {"boundary": {"lefft": lw.Value(0)}},
    "the condition on 'left' is 0": {"boundary": {"left": 0}},
    "'left' and 'left' overlap": {"boundary": {"left": lw.Value(0), 1: lw.Flux(1)}},
    "the value on 'top' is inf at": {"boundary": {"top": lw.Value(in_a_corner(np.inf))}},
    r"the coefficient on 'top' is nan at \(0.[89]": {"boundary": {"top": lw.Transfer(in_a_corner(np.nan))}},
    r"the flux on 'top' is nan at \(0.[89]\d*, 1\)": {
        "boundary": {"left": lw.Value(0), "top": lw.Flux(in_a_corner(np.nan))}
    },
    r"source is nan at \(0.9[5-9]": {"source": "sqrt(0.95 - x)"},
    r"reaction is inf at \(0.[89]": {"reaction": lambda x: np.where(x[0] + x[1] > 1.9, np.inf, 1)},
    r"the ambient on 'top' is nan at \(0.9": {"boundary": {"top": lw.Transfer(1, "sqrt(0.9 - x)")}},
    r"the point \(2, 0\) is outside": {"point_sources": [((2, 0), 1)]},
    "nothing fixes the level of u.* on one of": {"boundary": {}, "source": 1},
    "nothing fixes the level of u.* on 'left'": {"boundary": {}, "velocity": (1, 0)},
    "singular.*an outlet": {"velocity": (1, 0), "boundary": dict.fromkeys([1, 2], lw.TotalFlux(0))},
    "the flow enters through 'bottom'": {"diffusion": 0, "velocity": (1, 1)},
    "are all 0": {"diffusion": 0},
}


def messages():
    domain, found = lw.rectangle((0, 0), (1, 1), 6), {}
    for pattern, changes in BAD.items():
        try:
            found[pattern] = repr(lw.solve(lw.Problem(domain, **GOOD | changes), "galerkin"))
        except lw.InputError as error:
            found[pattern] = str(error)
    return MPI.COMM_WORLD.allgather(found)


@cache
def messages_on(ranks):
    return messages() if ranks == 1 else on_ranks(ranks, messages)


@pytest.mark.parametrize("pattern", BAD)
@pytest.mark.parametrize("ranks", [1, 3])
def test_refused_alike_on_every_rank(ranks, pattern):
    (message,) = {found[pattern] for found in messages_on(ranks)}
    assert re.search(pattern, message)


def test_a_constant_made_negative_later_is_refused():
    domain = lw.interval(0, 1, 4)
    k = fem.Constant(domain.mesh, 1.0)
    problem = lw.Problem(domain, **GOOD | {"diffusion": k})
    k.value = -1
    with pytest.raises(lw.InputError, match="diffusion is -1"):
        lw.solve(problem, "galerkin")


def test_a_nan_that_comes_later_names_its_time():
    problem = lw.Problem(lw.interval(0, 1, 4), **GOOD | {"source": "sqrt(1.2 - t - x)"})
    with pytest.raises(lw.InputError, match=r"source is nan at \(0.9\d*\) and t = 0.25"):
        lw.evolve(problem, "galerkin", initial=0, end=1, step=0.25).run()


def test_a_nan_of_the_exact_solution_between_the_nodes():
    solution = lw.solve(lw.Problem(lw.interval(0, 1, 4), **GOOD), "galerkin")
    with pytest.raises(lw.InputError, match=r"the exact solution is nan at \(0.[34]"):
        solution.error("sqrt(abs(x - 0.4) - 0.09)")


def test_a_front_that_overflows_can_be_written_with_erfcx():
    problem = lw.Problem(lw.interval(0, 1, 50), velocity=1, diffusion=5e-4, boundary={"left": lw.Value(1)})
    state = lw.evolve(problem, "supg", initial=0, end=0.5, step=0.01).run()
    ahead, image = "(x - t)/sqrt(2e-3*t)", "(x + t)/sqrt(2e-3*t)"
    with pytest.raises(lw.InputError, match=r"exact solution is nan at .*erfcx"):
        state.error(f"(erfc({ahead}) + exp(x/5e-4)*erfc({image}))/2")
    assert state.error(f"(erfc({ahead}) + exp(x/5e-4 - ({image})**2)*erfcx({image}))/2").l1 < 0.02
