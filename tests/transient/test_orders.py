"""Orders in time, on solutions that are linear in x, so that the elements add no error of their own."""

import numpy as np
import pytest

import leeward as lw
from leeward.transient.schemes.catalogue import SCHEMES
from support import observed_order

EXACT = "sin(3*t + 1) + x*cos(2*t)"
# One spelling for all flows, so that they share their compiled forms.
SWINGING, STEADY, FROM_REST = (
    f"{a} + {b}*sin(4*t) + {c}*t*t" for a, b, c in [(1, 0.5, 0), (1, 0, 0), (0, 0, 1)]
)


def manufactured(diffusion, velocity=SWINGING, is_fixed=True):
    source = f"3*cos(3*t + 1) - 2*x*sin(2*t) + ({velocity})*cos(2*t) + 0.5*({EXACT})"
    boundary = {"left": lw.Value(EXACT) if is_fixed else lw.Flux(f"-{diffusion}*cos(2*t)")}
    if diffusion:
        boundary["right"] = lw.Flux(f"{diffusion}*cos(2*t)")
    domain = lw.grid([0, 0.3, 0.55, 1])
    return lw.Problem(
        domain, velocity=velocity, diffusion=diffusion, reaction=0.5, source=source, boundary=boundary
    )


def final_error(problem, method, **options):
    last = lw.evolve(problem, method, initial=EXACT, end=1.0, **options).run()
    return last.error(EXACT).max_nodal, last.balance


@pytest.mark.parametrize("name", SCHEMES)
@pytest.mark.slow
def test_each_scheme_has_its_declared_order_and_a_closed_balance(name):
    scheme = SCHEMES[name]
    problem, method = (
        (manufactured(0), "galerkin") if scheme.is_taylor_galerkin else (manufactured(0.02), "supg")
    )
    if name == "esdirk4":
        # The change of M with the flow is of third order only, which a test below holds.
        problem = manufactured(0.02, STEADY)
    if name == "sdirk4":
        # Its stages are of first order, so a value that moves on the boundary would leave it second order.
        problem = manufactured(0.02, is_fixed=False)
    steps = {6: 16, 4: 32}.get(scheme.order, 64)
    options = {"scheme": name, "theta": 0.3 if name == "theta" else None}
    runs = [final_error(problem, method, step=1 / count, **options) for count in (steps, 2 * steps)]
    assert observed_order([error for error, _ in runs]) == pytest.approx(scheme.order, abs=0.15)
    balance = runs[-1][1]
    assert abs(balance.remainder) < 1e-12
    assert balance.storage == pytest.approx(np.sin(4) - np.sin(1) + (np.cos(2) - 1) / 2, abs=2 * runs[-1][0])
    assert balance.reaction == pytest.approx((np.cos(1) - np.cos(4)) / 6 + np.sin(2) / 8, abs=3 * runs[-1][0])


@pytest.mark.parametrize("name", ["bdf2", "ab2", "cn-ab2"])
@pytest.mark.slow
def test_multistep_schemes_keep_their_order_on_unequal_steps(name):
    problem, errors = manufactured(0.02), []
    for count in (32, 64):
        times = (np.arange(count)[:, None] + [0, 0.3]).ravel() / count
        error, balance = final_error(problem, "supg", scheme=name, step=1.0, times=times)
        errors.append(error)
        assert abs(balance.remainder) < 1e-12
    assert observed_order(errors) == pytest.approx(2, abs=0.15)


def test_least_squares_is_second_order_with_crank_nicolson():
    errors = [final_error(manufactured(0), "least-squares", step=step)[0] for step in (1 / 32, 1 / 64)]
    assert observed_order(errors) == pytest.approx(2, abs=0.15)


@pytest.mark.slow
def test_the_stabilisation_follows_a_flow_that_starts_from_rest():
    for scheme, flow in (("dg1", FROM_REST), ("esdirk4", SWINGING)):
        errors = [
            final_error(manufactured(0.02, flow), "supg", scheme=scheme, step=1 / n)[0] for n in (32, 64)
        ]
        assert observed_order(errors) == pytest.approx(3, abs=0.15)

    # Once the flow is steady, only SUPG's own parameter for that flow is exact at the nodes.
    layer = lw.Problem(
        lw.interval(0, 1, 10),
        velocity=lambda x, t: min(t, 1.0),
        diffusion=0.02,
        source=lambda x, t: 0.0,
        boundary={"left": lw.Value(0), "right": lw.Flux(lambda x, t: 1.0)},
    )
    last = lw.evolve(layer, "supg", initial=0, end=40, step=0.5, scheme="backward-euler").run()
    assert last.error(lambda x: np.exp((x[0] - 1) / 0.02) - np.exp(-50)).max_nodal < 1e-12


@pytest.mark.slow
def test_chosen_steps_follow_the_tolerance():
    problem = manufactured(0.02)
    errors = [final_error(problem, "supg", scheme="bdf2", tolerance=tol)[0] for tol in (1e-3, 1e-6)]
    # An error of `tolerance` in each step adds up to tolerance^(2/3) at second order.
    assert errors[0] < 5e-3
    assert errors[0] / errors[1] == pytest.approx(100, rel=0.7)
