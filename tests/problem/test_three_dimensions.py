"""Solves on hexahedra and tetrahedra: bounds, ranks, tensors, checkpoints and adaptivity."""

import numpy as np
import pytest

import leeward as lw
from leeward.verification.physics.solids import TUBE, across_cube
from support import observed_order, on_ranks

POINTS = np.random.default_rng(0).random((20, 3))


def cube(cells, shape="tetrahedron"):
    return lw.box((0, 0, 0), (1, 1, 1), cells, shape=shape)


def pulse(end, **options):
    sides = {"left": lw.Inflow("z < 0.5"), "bottom": lw.Inflow(0), "back": lw.Inflow(0)}
    problem = lw.Problem(cube(4), velocity=[1, 1 / 2, 1 / 3], diffusion=0.01, boundary=sides)
    run = lw.evolve(problem, initial=0, end=end, step=0.25, **options)
    last = run.run()
    assert -1e-9 < run.min < run.max < 1 + 1e-9
    assert last.balance.remainder == pytest.approx(0, abs=1e-9)
    return last.at(POINTS)


def tubes_and_a_resumed_pulse(checkpoint):
    values = []
    for shape in ("hexahedron", "tetrahedron"):
        default, supg = (across_cube(TUBE, 12, shape, method) for method in ("auto", "supg"))
        assert supg.min < -0.01 < -1e-9 < default.min < default.max < 1 + 1e-9
        assert default.error(TUBE).l1 < supg.error(TUBE).l1
        values.append(default.at(POINTS))
    return [*values, pulse(0.5, checkpoint=checkpoint, resume=True)]


def test_the_ranks_agree_and_share_a_checkpoint(tmp_path):
    pulse(0.25, checkpoint=tmp_path / "half.npz")
    parallel = on_ranks(3, tubes_and_a_resumed_pulse, tmp_path / "half.npz")
    assert np.array(parallel) == pytest.approx(
        np.array(tubes_and_a_resumed_pulse(tmp_path / "new.npz")), abs=1e-8
    )


def test_dispersion_is_the_tensor_that_follows_the_flow():
    b, rates, exact = np.array([1, 2, 2]), np.array([1, -0.5, 0.7]), "exp(x - 0.5*y + 0.7*z)"
    K = 0.7 * np.eye(3) + 0.8 * np.outer(b, b) / 3
    data = {"velocity": b.tolist(), "source": f"{rates @ b - rates @ K @ rates}*{exact}"}
    errors = []
    for domain in (cube(4), cube(8)):
        sides = dict.fromkeys(domain.boundaries, lw.Value(exact))
        problem = lw.Problem(domain, diffusion=lw.Dispersion(1, 0.2, 0.1), boundary=sides, **data)
        errors.append(lw.solve(problem, "galerkin").error(exact).l2)
    assert observed_order(errors) == pytest.approx(2, abs=0.05)


def test_adaptivity_follows_the_tube():
    coarse = across_cube(TUBE, 6, "hexahedron")
    adapted = lw.solve(coarse.problem, max_unknowns=4000)
    assert -1e-9 < adapted.min < adapted.max < 1 + 1e-9
    assert adapted.error(TUBE).l1 < 0.6 * coarse.error(TUBE).l1
    assert 0.5 < adapted.levels[-1].estimate / adapted.error(TUBE).l1 < 3


@pytest.mark.parametrize("method", ["sucpg", "drd", "sensitized", "sheu"])
def test_the_other_methods_say_that_they_are_not_defined(method):
    with pytest.raises(lw.InputError, match=r"this mesh has hexahedra\. Use auto or supg"):
        lw.solve(lw.Problem(cube(1, "hexahedron"), reaction=1), method)
