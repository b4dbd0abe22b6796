"""Fourier symbols of a method's real operators, from a small lattice of one cell with frozen coefficients."""

from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from dolfinx.fem import petsc
from numpy.typing import NDArray

from leeward.coefficients.fields import Field, Fit
from leeward.discrete.transport import Transport
from leeward.linear.assembly import Matrix
from leeward.meshing.cells import jacobians, node_coordinates
from leeward.meshing.grids.built_in import grid
from leeward.methods.base import Method
from leeward.problem.problem import Problem
from leeward.runtime.parallel import Floats
from leeward.transient.schemes.catalogue import Scheme
from leeward.transient.schemes.tableaux import LOADS
from leeward.transient.schemes.time_forms import TimeForms, in_steps

type Complexes = NDArray[np.complex128]

# Two cells on either side of the centre keep the boundary out of its rows, even with facet terms.
_REACH = 2


class Frozen(NamedTuple):
    """A cell's Jacobian, and the coefficients at its centre."""

    jacobian: Floats
    velocity: Floats
    diffusion: Floats
    reaction: Floats


class Lattice:
    """Copies of one cell. A symbol has one row and column for each node that a period of the lattice holds.

    Attributes:
        waves: Wave vectors that cover half of the Brillouin zone; the other half mirrors it.
        follows_step: Whether the operators depend on dt.
    """

    def __init__(self, problem: Problem, method: Method, scheme: Scheme, lumped: bool) -> None:
        dim, shape = problem.domain.dim, problem.domain.shape
        axes = [np.arange(-_REACH, _REACH + 2.0)] * dim
        domain = grid(*axes, shape="quadrilateral" if dim == 1 else shape, comm=MPI.COMM_SELF)
        self._mesh, self._lumped = domain.mesh, lumped
        # Written as a user's constants are, so that the forms are often compiled already.
        self._problem = frozen = Problem(
            domain,
            velocity=[0.0] * dim,
            diffusion=np.zeros(problem.data.fields["diffusion"].shape),
            form="conservative" if problem.conservative else "advective",
        )
        V = fem.functionspace(domain.mesh, ("Lagrange", method.degree))
        method = in_steps(method, scheme, step := fem.Constant(domain.mesh, 1.0))
        self._forms = TimeForms(Transport(method.equation_on(frozen, V), method), scheme, step)
        self._compiled = {
            name: Matrix(form, V).compiled for name, form in self._forms.forms.items() if name not in LOADS
        }
        self.follows_step = self._forms.hold(self._forms.step)
        self._unit = domain.mesh.geometry.x[:, :dim] @ np.linalg.inv(jacobians(domain.mesh, slice(1))[0]).T
        x = node_coordinates(V)[:dim].T
        periods = np.floor(x + 1e-9)
        self._rows = np.flatnonzero(~periods.any(axis=1))
        self._is_copy = (np.abs((x - periods)[:, None] - x[self._rows]).max(axis=2) < 1e-9).astype(float)
        self.waves = _waves(dim, coarse=len(self._rows) > 1)
        self._phases = np.exp(1j * self.waves @ periods.T)

    def freeze(self, cell: Frozen) -> None:
        self._mesh.geometry.x[:, : len(cell.velocity)] = self._unit @ cell.jacobian.T
        for name in ("velocity", "diffusion", "reaction"):
            _assign(self._problem.data.fields[name], getattr(cell, name))

    def symbols(self, dt: float) -> dict[str, Complexes]:
        """By operator, with shape (waves, nodes, nodes)."""
        self._forms.step.value = dt
        symbols = {}
        for name, compiled in self._compiled.items():
            matrix = petsc.assemble_matrix(compiled)
            matrix.assemble()
            if name == "A":
                self._forms.method.adjust(matrix, self._forms.equation)
            nodes = np.arange(matrix.size[0], dtype=np.int32)
            dense = matrix.getValues(nodes, nodes, np.empty(matrix.size))
            matrix.destroy()
            if name == "M" and self._lumped:
                dense = np.diag(dense.sum(axis=0))
            entries = dense[self._rows].T[:, :, None] * self._is_copy[:, None, :]
            symbols[name] = np.tensordot(self._phases, entries, 1)
        return symbols


def _assign(field: Field, value: Floats) -> None:
    for part, entry in zip(field.parts, value if field.parts else (), strict=True):
        _assign(part, entry)
    if not field.parts:
        field.as_ufl(Fit(1)).value = value


def _waves(dim: int, coarse: bool) -> Floats:
    """A grid that holds π, with more of the long waves, where several limits are set."""
    if dim == 1:
        return np.concatenate([np.geomspace(1e-3, 0.1, 20), np.linspace(0, np.pi, 361)[1:]])[:, None]
    if dim == 3:
        count = 3 if coarse else 12
        whole, half = np.arange(1 - count, count + 1), np.arange(count + 1)
        waves = np.stack(np.meshgrid(whole, whole, half), axis=-1).reshape(-1, 3)
        rim = waves[np.abs(waves).max(axis=1) == count] / count
        return np.vstack([waves * np.pi / count, 0.01 * rim, 0.1 * rim])
    count = 12 if coarse else 36
    across, along = np.meshgrid(np.arange(1 - count, count + 1), np.arange(count + 1))
    angles = np.linspace(0, np.pi, 3 * count, endpoint=False)
    ring = np.column_stack([np.cos(angles), np.sin(angles)])
    return np.vstack(
        [np.column_stack([across.ravel(), along.ravel()]) * np.pi / count, 0.01 * ring, 0.1 * ring]
    )
