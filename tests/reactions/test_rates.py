"""Rates at the nodes, and what a system accepts."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import leeward as lw
from leeward.discrete.discretisation import Discretisation
from leeward.expressions import tree

LINE = lw.interval(0, 1, 4)
RATES = ["A*B", "A**2*B/(0.1 + A)", "sqrt(A)*B", "sqrt(A*B)", "A*exp(-1/B)", "A*B/(A + B)", "(A > 0)*B"]


def term_of(rate):
    system = lw.System({name: lw.Problem(LINE) for name in "AB"}, [("A -> B", rate)])
    kinetics = Discretisation(system, [lw.Galerkin()] * 2, 0, False, False).kinetics(0, np.ones(2, bool))

    def term(u):
        sums, count = kinetics.rates(np.array(u, float) + np.zeros(5)), len(u[0])
        return sums.values[1, :count], [sums.slopes[1, t][:count] for t in range(2)]

    return term


TERMS = {}


@given(st.sampled_from(RATES), st.floats(0.01, 2), st.floats(0.01, 2), st.sampled_from([(1, 1), (-1, 1)]))
def test_slopes_are_those_of_the_values_also_below_zero(rate, a, b, signs):
    term, u = TERMS.get(rate) or TERMS.setdefault(rate, term_of(rate)), np.multiply([a, b], signs)[:, None]
    with np.errstate(all="ignore"):
        value, slopes = term(u)
        for row, step in enumerate(1e-6 * np.eye(2)[..., None]):
            change = (term(u + step)[0] - term(u - step)[0]) / 2e-6
            assert slopes[row] == approx(change, rel=1e-4, abs=1e-8 * abs(value[0]) + 1e-12)


@pytest.mark.parametrize("rate", RATES)
def test_a_rate_is_never_read_below_zero_and_vanishes_exactly(rate, monkeypatch):
    term, seen, run = term_of(rate), [], tree.Program.__call__
    monkeypatch.setattr(
        tree.Program, "__call__", lambda self, given: seen.extend(given.values()) or run(self, given)
    )
    with np.errstate(all="ignore"):
        values = term([[0, -1, -1, 0, 1e-3], [0, -1, 0.5, 0.5, 0]])[0]
    assert min(each.min() for each in seen) == 0
    # Below zero it runs backwards, and so restores what is lacking.
    assert values[[3, 4]].tolist() == [0, 0] and values[2] < 0 and np.isfinite(values).all()


@pytest.mark.parametrize(
    ("equation", "made"),
    [("A + 2 B -> ", [-1, -2]), ("-> 0.5A", [0.5, 0]), ("A+B <=> 2*B", [-1, 1]), ("2A → B", [-2, 1])],
)
def test_the_amounts_of_a_reaction(equation, made):
    system = lw.System({name: lw.Problem(LINE) for name in "AB"}, [(equation, 1)])
    assert Discretisation(system, [lw.Galerkin()] * 2, 0, False, False).made[:, 0].tolist() == made


def pair(*reactions, **data):
    return lw.System({"oxygen": lw.Problem(LINE, **data), "B": lw.Problem(LINE)}, reactions)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pair(("oxygn -> B", 1)), "unknown species 'oxygn'. Did you mean 'oxygen'"),
        (lambda: pair(("-> B", "2*Oxygen")), "Did you mean 'oxygen'"),
        (lambda: pair(source="-C", species=["C"]), "source of oxygen: unknown species 'C'"),
        (lambda: pair(("B", 1)), "one arrow"),
        (lambda: pair(("B - oxygen -> B", 1)), "an amount and a name"),
        (lambda: pair(("-> B", lambda x: x[0])), "expected an expression"),
        (lambda: pair(("-> B", "B/0")), "division by 0"),
        (
            lambda: lw.SUPG().forms(lw.Problem(LINE, source="-u**2"), lw.SUPG().space(LINE)),
            "`forms` is linear",
        ),
        (lambda: pair(stored="2"), "stored does not depend on oxygen"),
        (lambda: lw.evolve(pair(stored="-u"), initial=0, end=1).run(), "stored falls as oxygen rises at"),
        (lambda: pair(stored="u", capacity=2), "stored came with capacity"),
        (lambda: pair(constants={"B": 1}), "a species and of a constant"),
        (lambda: lw.System({"exp": lw.Problem(LINE)}), "name of a function"),
        (lambda: lw.System({"A": lw.Problem(LINE), "B": lw.Problem(lw.interval(0, 1, 4))}), "two meshes"),
        (
            lambda: lw.evolve(pair(), initial={"b": 1}, end=1),
            "initial: unknown species 'b'. Did you mean 'B'",
        ),
        (lambda: lw.evolve(pair(), initial=0, end=1, scheme="tg3"), "accepted: auto, backward-euler"),
        (
            lambda: lw.evolve(pair(("-> B", "log(B - 1)")), initial=0, end=1).run(),
            "rate of '-> B'.* not finite at",
        ),
    ],
)
def test_refusals(make, message):
    with pytest.raises(lw.InputError, match=message):
        lw.evolve(make(), initial=0, end=1)


def test_a_negative_catalyst_does_nothing():
    values, slopes = term_of("A*B")([[1.0], [-0.1]])
    assert values.tolist() == [0] and np.ravel(slopes).tolist() == [0, 0]


def test_a_constant_named_u_stays_a_constant():
    problem = lw.Problem(LINE, reaction=1, source="2*u", constants={"u": 3})
    assert lw.solve(problem).max == approx(6)
