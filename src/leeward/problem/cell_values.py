"""Sizes of a problem's coefficients on its cells."""

import numpy as np

from leeward.coefficients.interpolated import inset
from leeward.meshing.cells import inverted, jacobians, reference_centre, reference_vertices
from leeward.problem.problem import Problem
from leeward.runtime.parallel import Floats, anywhere, comm_of, largest

# Polygons that stand for a curved wall leak a little; an inlet takes in far more than this share of |b|.
INLET_SHARE = 0.1


def has_diffusion(problem: Problem) -> bool:
    field, mesh = problem.data.fields["diffusion"], problem.domain.mesh
    if field.uniform_value() is not None:
        return not field.is_zero()
    points = np.vstack([reference_centre(mesh), inset(mesh, reference_vertices(mesh))])
    return field.varies_in_time or anywhere(comm_of(mesh), field.sample(slice(None), points).any())


def at_centres(problem: Problem, name: str) -> Floats:
    """A coefficient at the centres of the owned cells."""
    domain = problem.domain
    return problem.data.fields[name].sample(slice(domain.owned_cells), reference_centre(domain.mesh))[:, 0]


def reference_velocities(J: Floats, b: Floats) -> Floats:
    """J⁻¹b for each cell."""
    return np.asarray(np.einsum("cij,cj->ci", inverted(J), b))


def largest_peclet(problem: Problem) -> float:
    return largest(problem.domain.comm, cell_peclets(problem))


def cell_peclets(problem: Problem) -> Floats:
    """|b|h/(2k) on the owned cells, with h and k along the flow; infinite where k = 0."""
    domain = problem.domain
    b, K = at_centres(problem, "velocity"), at_centres(problem, "diffusion")
    beta = reference_velocities(jacobians(domain.mesh, slice(domain.owned_cells)), b).T
    if domain.mesh.ufl_cell().is_simplex:
        crossings = (np.abs(beta).sum(axis=0) + np.abs(beta.sum(axis=0))) / 2
    else:
        crossings = np.abs(beta).max(axis=0)
    square = np.einsum("ci,ci->c", b, b)
    with np.errstate(all="ignore"):
        k = K if K.ndim == 1 else np.einsum("ci,cij,cj->c", b, K, b) / square
        return np.where(square > 0, square / (2 * crossings * k), 0)
