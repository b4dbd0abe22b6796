"""Runs in 2D."""

import numpy as np
import pytest

import leeward as lw
from support import observed_order


@pytest.mark.parametrize("scheme", ["tg2", "tg3", "tg4"])
def test_taylor_galerkin_is_second_order_and_conservative_in_a_spreading_flow(scheme):
    wave, errors = "sin(2*x + y - 3*t)", []
    for cells in (16, 32):
        problem = lw.Problem(
            lw.rectangle((0, 0), (1, 1), cells, shape="triangle"),
            velocity=["1 + x", 0.5],
            source=f"(2*x - 0.5)*cos(2*x + y - 3*t) + {wave}",
            form="conservative",
            boundary={"left": lw.Value(wave), "bottom": lw.Value(wave)},
        )
        last = lw.evolve(problem, initial=wave, end=0.25, step=1 / (8 * cells), scheme=scheme).run()
        errors.append(
            np.sqrt(
                np.mean((last.u.x.array - problem.data.nodal_values(wave, "u", last.u.function_space)) ** 2)
            )
        )
        assert abs(last.balance.remainder) < 1e-12
    assert observed_order(errors) == pytest.approx(2, abs=0.2)


def test_sheu_stays_bounded_with_its_lumped_mass():
    sides = {"left": lw.Value("y > 0.2"), "bottom": lw.Value(0)}
    problem = lw.Problem(
        lw.rectangle((0, 0), (1, 1), 12), velocity=(0.87, 0.5), diffusion=1e-6, boundary=sides
    )
    run = lw.evolve(problem, "sheu", initial=0, end=20, step=0.1, scheme="backward-euler")
    assert run.run().u.x.array == pytest.approx(lw.solve(problem, "sheu").u.x.array, abs=1e-10)
    assert (run.min, run.max) == pytest.approx((0, 1), abs=1e-12)
    assert ["lumped mass" in note for note in run.notes] == [True]
