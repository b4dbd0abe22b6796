"""A horizontal and a vertical transverse dispersivity."""

import numpy as np
import pytest
import ufl
from dolfinx import fem

import leeward as lw
from cli_support import run
from leeward.coefficients.fields import Fit
from leeward.meshing.cells import reference_centre

PAIR = lw.Dispersion(0.6, (0.03, 0.006))


def tensors(problem):
    """In the last cell, as NumPy and as a form see it."""
    K, mesh = problem.data.fields["diffusion"], problem.domain.mesh
    centre, cell = reference_centre(mesh), np.array([problem.domain.owned_cells - 1], np.int32)
    in_form = fem.Expression(ufl.as_tensor(K.as_ufl(Fit(1))), centre).eval(mesh, cell)
    return np.array([K.sample(cell, centre)[0, 0], in_form.reshape(K.shape)])


@pytest.mark.parametrize("b", [(1, -2, 0.5), (0, 0, 2), (0, 0, 0)])
def test_the_tensor_is_burnett_and_frinds(b):
    (x, y, z), (L, H, V) = b, (0.6, 0.03, 0.006)
    by_entry = [
        [L * x * x + H * y * y + V * z * z, (L - H) * x * y, (L - V) * x * z],
        [(L - H) * x * y, H * x * x + L * y * y + V * z * z, (L - V) * y * z],
        [(L - V) * x * z, (L - V) * y * z, V * x * x + V * y * y + L * z * z],
    ]
    expected = np.array(by_entry) / (np.linalg.norm(b) or 1) + 1e-3 * np.eye(3)
    problem = lw.Problem(
        lw.box((0, 0, 0), (1, 1, 1), 1), velocity=b, diffusion=lw.Dispersion(L, (H, V), 1e-3)
    )
    assert tensors(problem) == pytest.approx(np.array([expected] * 2))


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_last_axis_is_the_vertical_in_a_computed_flow(dim):
    flow = lw.Darcy({"left": 2, "right": 0}, 1)
    problem = lw.Problem(lw.grid(*[[0, 0.5, 1]] * dim), velocity=flow, diffusion=PAIR)
    expected = 2 * np.diag([[0.6], [0.6, 0.006], [0.6, 0.03, 0.006]][dim - 1])
    assert tensors(problem) == pytest.approx(np.array([expected] * 2), abs=1e-7)


@pytest.mark.parametrize(
    "across", [{"clay": [0.03, 0.006], "default": 1}, ({"clay": 0.03, "default": 1}, "0.006 + 0*x")]
)
def test_a_pair_may_vary_by_region(across):
    domain = lw.box((0, 0, 0), (1, 1, 1), (2, 1, 1), regions={"clay": "x > 0.5"})
    problem = lw.Problem(domain, velocity=(1, 0, 0), diffusion=lw.Dispersion(0.6, across))
    assert tensors(problem) == pytest.approx(np.array([np.diag([0.6, 0.03, 0.006])] * 2))


@pytest.mark.parametrize(
    ("across", "message"),
    [
        ((1, 2, 3), "expected one dispersivity, or two"),
        ((-1, 1), "horizontal transverse part of diffusion is -1"),
    ],
)
def test_a_wrong_pair_is_refused(across, message):
    with pytest.raises(lw.InputError, match=message):
        lw.Problem(lw.rectangle((0, 0), (1, 1), 2), velocity=(1, 0), diffusion=lw.Dispersion(1, across))


PLUME = """
[mesh]
box = [[0, 0, 0], [20, 4, 2]]
cells = [10, 16, 16]
[equation]
velocity = [0.025, 0, 0]
diffusion = { longitudinal = 0, transverse = [0.03, 0.006] }
[boundary.left]
value = "exp(-y**2 / 1.2 - z**2 / 0.3)"
[output]
picture = false
csv = true
"""


def test_a_plume_spreads_in_y_and_in_z_as_a_gaussian_does(tmp_path):
    run(tmp_path, PLUME)
    x, y, z, u = np.loadtxt(tmp_path / "out" / "solution.csv", delimiter=",", skiprows=1).T
    wide, high = 1.2 + 4 * 0.03 * x, 0.3 + 4 * 0.006 * x
    exact = np.sqrt(1.2 / wide * 0.3 / high) * np.exp(-(y**2) / wide - z**2 / high)
    assert np.abs(u - exact).max() < 0.01
