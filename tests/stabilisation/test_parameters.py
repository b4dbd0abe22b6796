"""The cell parameters, as compiled, against values computed in high precision."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from hypothesis import given
from hypothesis import strategies as st

import leeward as lw
from leeward.methods.sucpg import sucpg_parameters
from leeward.runtime.compiling import compile_expression
from leeward.stabilisation.cell import Scales
from leeward.stabilisation.parameters import exact_parameters
from support import ROOT

TABLE = np.loadtxt(ROOT / "tests/reference/parameters.csv", delimiter=",", skiprows=1)


@pytest.fixture(scope="module")
def parameters():
    """(α, γ, A, g) from a cell's convection, diffusion and reaction."""
    mesh = lw.interval(0, 1, 1).mesh
    scales = fem.Constant(mesh, np.zeros(3))
    cell = Scales(*(scales[n] for n in range(3)))
    both = ufl.as_vector([*sucpg_parameters(cell), *exact_parameters(cell)])
    compiled = compile_expression(mesh, both, np.array([[0.5]]))

    def evaluate(*values):
        scales.value[:] = values
        return compiled.eval(mesh, np.zeros(1, np.int32)).ravel()

    return evaluate


@pytest.mark.parametrize("k", [1.0, 1e-30, 1e30])
def test_reference_table_in_any_units(parameters, k):
    peclet, damkohler = TABLE.T[:2]
    alpha, gamma, A, g = np.transpose([parameters(k * pe, k, k * da) for pe, da in TABLE[:, :2]])
    np.testing.assert_allclose(gamma, TABLE[:, 3], rtol=1e-14)
    np.testing.assert_allclose(g * damkohler, TABLE[:, 5], rtol=1e-14)
    # A is a difference of two numbers of order 1, so its accuracy is absolute.
    np.testing.assert_allclose(alpha, TABLE[:, 2], rtol=0, atol=5e-16)
    assert (np.abs(2 * peclet * A - TABLE[:, 4]) <= 1e-15 * peclet).all()


def test_limits_without_diffusion(parameters):
    assert parameters(1, 0, 4)[:2] == pytest.approx([0.182877337455, 1.402735975267], abs=1e-12)
    assert parameters(0, 0, 1) == pytest.approx([0, 2, 0, 1 / 6], abs=1e-15)
    assert parameters(1, 0, 0) == pytest.approx([0.5, 0, 0.5, 0], abs=1e-15)


SIZES = st.just(0.0) | st.floats(-60, 60).map(lambda exponent: 10.0**exponent)


@given(SIZES, SIZES, SIZES)
def test_bounds_hold_at_every_scale(parameters, convection, diffusion, reaction):
    values = parameters(convection, diffusion, reaction)
    assert (values >= -1e-15).all()
    assert (values <= np.array([0.5, 2, 0.5, 1 / 6]) + 1e-15).all()
