"""The run as users meet it."""

import itertools

import numpy as np
import pytest
import ufl
from dolfinx import fem
from hypothesis import given, settings
from hypothesis import strategies as st

import leeward as lw
from leeward.linear import assembly, solver
from support import faults


def channel(cells=20, **data):
    data = {"velocity": 1, "diffusion": 0.01, "boundary": {"left": lw.Value(1)}} | data
    return lw.Problem(lw.interval(0, 1, cells), **data)


@settings(max_examples=15)
@given(
    st.floats(-5, 5),
    st.none() | st.floats(0.05, 2),
    st.lists(st.floats(0.001, 0.999), max_size=4),
    st.sampled_from(["crank-nicolson", "bdf2"]),
)
def test_a_run_lands_exactly(start, step, shares, scheme):
    times, end = [start + share for share in shares], start + 1
    run = lw.evolve(
        channel(4), "galerkin", initial=1, start=start, end=end, step=step, times=times, scheme=scheme
    )
    states = list(run)
    seen = [state.time for state in states]
    assert (seen[0], seen[-1], run.time, run.steps) == (start, end, end, len(seen) - 1)
    assert set(times) <= set(seen)
    assert 0 < np.diff(seen).min() <= np.diff(seen).max() <= (step or 1) * (1 + 1e-8)
    assert (run.min, run.max) == pytest.approx((1, 1), abs=1e-12)


def test_states_keep_their_own_values_and_the_run_its_extremes():
    run = lw.evolve(channel(), "galerkin", initial=0, end=0.7, step=0.1)
    states = list(run)
    assert [state.time for state in states] == pytest.approx(np.arange(8) / 10, abs=1e-15)
    assert [(s.u.x.array.min(), s.u.x.array.max()) for s in states] == [(s.min, s.max) for s in states]
    assert states[0].at([0, 0.5]) == pytest.approx([1, 0])
    assert (run.min, run.max) == (min(s.min for s in states), max(s.max for s in states))
    assert (run.method, run.scheme, list(run), run.run()) == ("galerkin", "crank-nicolson", [], states[-1])
    assert states[-1].balance.storage == pytest.approx(states[-1].integral())


@pytest.mark.parametrize(
    ("scheme", "mass", "factorisations"),
    [
        ("crank-nicolson", "consistent", 1),
        ("pade22", "lumped", 1),
        ("bdf2", "consistent", 2),
        ("ssp-rk2", "lumped", 0),
    ],
)
def test_constant_data_is_assembled_and_factored_once(monkeypatch, scheme, mass, factorisations):
    counts = {"factored": 0, "assembled": 0}

    def counting(name, function):
        def counted(*arguments, **options):
            counts[name] += 1
            return function(*arguments, **options)

        return counted

    monkeypatch.setattr(solver, "Krylov", counting("factored", solver.Krylov))
    monkeypatch.setattr(
        assembly.petsc, "assemble_matrix", counting("assembled", assembly.petsc.assemble_matrix)
    )
    problem = channel(boundary={"left": lw.Value("sin(t)")})
    run = lw.evolve(
        problem, "galerkin", initial=0, end=1, step=0.01, scheme=scheme, mass=mass, times=[0.3, 0.7]
    )
    list(itertools.islice(run, 2))
    assembled = counts["assembled"]
    run.run()
    assert counts == {"factored": factorisations, "assembled": assembled}


def test_changes_to_the_users_data_are_picked_up():
    domain = lw.interval(0, 1, 5)
    reaction, source, wall = (fem.Constant(domain.mesh, 0.0) for _ in range(3))
    problem = lw.Problem(domain, reaction=reaction, source=source, boundary={"left": lw.Value(wall)})
    values = []
    for state in lw.evolve(
        problem, "galerkin", initial=0, end=3, step=1, scheme="backward-euler", mass="lumped"
    ):
        values.append(state.at([0, 1]))
        source.value, wall.value = 2 * state.time, state.time
    assert np.array(values) == pytest.approx(np.array([[0, 0], [0, 0], [1, 2], [2, 6]]))
    assert not faults(state)

    problem, source.value = lw.Problem(domain, reaction=reaction), 0
    for state in lw.evolve(problem, "galerkin", initial=1, end=3, step=1, scheme="backward-euler"):
        reaction.value = state.time
    assert state.max == pytest.approx(1 / 6)


class OwnGalerkin(lw.Method):
    """Tied to the user's mesh by a named boundary, in a term that is zero."""

    def weak_form(self, problem, u, v):
        a, L = super().weak_form(problem, u, v)
        return a, L + fem.Constant(problem.domain.mesh, 0.0) * v * problem.ds_on("outlet")


class Sourceless(lw.Method):
    def weak_form(self, problem, u, v):
        return ufl.inner(u, v) * problem.dx, v * problem.dx


class AntiDiffusive(lw.Method):
    def weak_form(self, problem, u, v):
        a, L = super().weak_form(problem, u, v)
        return a - 2 * problem.diffusion * ufl.inner(ufl.grad(u), ufl.grad(v)) * problem.dx, L


def test_a_custom_form_steps_in_time(monkeypatch):
    problem = channel()
    names = problem.domain.layout.boundaries.labels
    monkeypatch.setitem(names, "outlet", names["right"])
    problem = lw.Problem(problem.domain, velocity=1, diffusion=0.01, boundary={"left": lw.Value(1)})
    own, built_in = (
        lw.evolve(problem, method, initial=0, end=0.1, step=0.005, scheme="ab2").run()
        for method in (OwnGalerkin(), "galerkin")
    )
    assert own.u.x.array == pytest.approx(built_in.u.x.array, abs=1e-13)
    assert "limit is that of supg and galerkin" in own.notes[0]
    with pytest.raises(lw.InputError, match=r"never uses it; expected a term such as `problem\.source"):
        lw.evolve(problem, Sourceless(), initial=0, end=1)


def test_a_blow_up_stops_the_run_early():
    run = lw.evolve(channel(), AntiDiffusive(), initial=0, end=100, step=0.005)
    with pytest.raises(lw.SolveError, match=r"blew up at t = 0\.\d+: \|u\| reached"):
        run.run()
    assert run.max < 1e4


@pytest.mark.parametrize("mass", ["consistent", "lumped"])
def test_an_allowed_instability_stops_only_at_overflow(mass):
    run = lw.evolve(
        channel(diffusion=0), initial=0, end=1e3, step=0.2, scheme="tg2", mass=mass, allow_unstable=True
    )
    with pytest.raises(lw.SolveError, match="blew up"):
        run.run()
    assert run.max > 1e100


def test_growth_that_the_data_explains_is_no_blow_up():
    problem = lw.Problem(lw.interval(0, 1, 4), reaction=-1)
    last = lw.evolve(problem, "galerkin", initial=1, end=50, step=0.5, scheme="pade33").run()
    assert (last.max, last.notes) == (pytest.approx(np.exp(50), rel=1e-4), ())
    problem = channel(boundary={"left": lw.Value("where(t < 1, 1e-9*t, 1e9)")})
    assert lw.evolve(problem, "galerkin", initial=0, end=2, step=0.1).run().max >= 1e9


@pytest.mark.parametrize("scheme", ["crank-nicolson", "backward-euler", "cn-ab2"])
def test_chosen_steps_cope_with_a_jump(scheme):
    from leeward.verification.exact import ogata_banks

    run = lw.evolve(channel(200, diffusion=0.005), "supg", initial=0, end=0.5, scheme=scheme)
    error = run.run().error(lambda x, t: ogata_banks(x[0], t, velocity=1, diffusion=0.005))
    assert error.max_nodal < 0.02
    assert run.steps < 3000


def test_chosen_steps_cope_with_data_that_switches_on():
    problem = channel(boundary={"left": lw.Value("t > 0.3")})
    run = lw.evolve(problem, "supg", initial=0, end=4, scheme="crank-nicolson")
    assert run.run().min == pytest.approx(1, abs=1e-3)
    assert run.steps < 400


def test_point_sources_follow_time():
    problem = lw.Problem(lw.interval(0, 1, 8), diffusion=0.1, point_sources=[(0.3, "3*t**2")])
    balance = lw.evolve(problem, "galerkin", initial=0, end=2, step=0.5, scheme="pade22").run().balance
    assert (balance.source, balance.storage) == pytest.approx((8, 8), rel=1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"end": 0}, "after the start"),
        ({"end": float("inf")}, "finite number"),
        ({"step": -1}, "positive number"),
        ({"step": 1e-20}, "round-off"),
        ({"scheme": "crank-nicholson"}, "Did you mean 'crank-nicolson'"),
        ({"scheme": "theta"}, "from 0 to 1"),
        ({"scheme": "theta", "theta": 1.5}, "from 0 to 1"),
        ({"theta": 0.5}, "needs scheme = 'theta'"),
        ({"mass": "diagonal"}, "Accepted: consistent, lumped"),
        ({"times": [2]}, "from 0 to 1"),
        ({"times": 0.5}, "list of output times"),
        ({"tolerance": 0}, "positive"),
        ({"resume": True}, "no checkpoint"),
        ({"allow_unstable": "no"}, "true or false"),
        ({"checkpoint": "no/such/folder/state.npz"}, "cannot be written"),
        ({"initial": "1/x"}, "initial is inf"),
        ({"initial": [1, 2]}, "expected a scalar"),
        ({"scheme": "tg3"}, "diffusion = 0"),
        ({"scheme": "tg3", "method": "supg"}, "expects galerkin"),
        ({"scheme": "bdf2", "method": "least-squares"}, "accepted: crank-nicolson"),
        ({"method": "sensitized", "mass": "lumped"}, "'consistent' only"),
    ],
)
def test_bad_input_is_refused_at_the_call(options, message):
    with pytest.raises(lw.InputError, match=message):
        lw.evolve(channel(), **{"method": "galerkin", "initial": 0, "end": 1} | options)
