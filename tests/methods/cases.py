"""Awkward meshes, and a manufactured problem with all five boundary conditions.

All data are callables, so that every variant of the problem shares its compiled forms.
"""

from mpi4py import MPI

import numpy as np
from dolfinx import mesh as meshes

import leeward as lw
from leeward.bounds.afc import METHODS
from leeward.meshing.build import ufl_mesh

SHAPES = ("interval", "triangle", "quadrilateral")
SCOPE = [
    (name, shape, degree)
    for name, method in METHODS.items()
    for shape in SHAPES
    if shape in method.cells
    for degree in method.degrees
]
DEGREE_ONE = [(name, shape) for name, shape, degree in SCOPE if degree == 1]
# The eight ways to list a quadrilateral's vertices.
TURNS = np.array([[0, 1, 2, 3], [1, 3, 0, 2], [3, 2, 1, 0], [2, 0, 3, 1]])
SYMMETRIES = np.vstack([TURNS, TURNS[:, [0, 2, 1, 3]]])


def on(axis, value, across=(-np.inf, np.inf)):
    return lambda x: np.isclose(x[axis], value) & (x[1 - axis] > across[0]) & (x[1 - axis] < across[1])


# For each condition, where it holds and the outward normal there. The flow runs towards +x and +y.
SIDES = {
    1: {
        "inflow": (on(0, 0), (-1, 0)),
        "flux": (on(0, 1), (1, 0)),
        "total_flux": (on(0, 2), (-1, 0)),
        "transfer": (on(0, 3), (1, 0)),
        "value": (on(0, 4), (-1, 0)),
    },
    2: {
        "inflow": (on(0, 0, (-1, 0.501)), (-1, 0)),
        "flux": (on(0, 1), (1, 0)),
        "total_flux": (on(0, 0, (0.499, 2)), (-1, 0)),
        "transfer": (on(1, 1), (0, 1)),
        "value": (on(1, 0), (0, -1)),
    },
}


def scrambled(shape, n, jitter=0.2, seed=0, comm=MPI.COMM_WORLD):
    """Cells of random orientation with displaced nodes: the unit square, or three rods with six ends."""
    rng = np.random.default_rng(seed)
    if shape == "interval":
        line = np.arange(n + 1.0) + np.pad(rng.uniform(-jitter, jitter, n - 1), 1)
        x = (line / n + [[0], [2], [4]]).reshape(-1, 1)
        first = np.arange(len(x)).reshape(3, -1)[:, :-1].ravel()
        cells = rng.permuted(np.column_stack([first, first + 1]), axis=1)
    else:
        x = np.stack(np.meshgrid(*[np.arange(n + 1.0)] * 2), axis=-1)
        x[1:-1, 1:-1] += rng.uniform(-jitter, jitter, (n - 1, n - 1, 2))
        x = x.reshape(-1, 2) / n
        cells = np.arange(len(x)).reshape(n + 1, -1)[:-1, :-1].reshape(-1, 1) + np.array([0, 1, n + 1, n + 2])
        cells = np.take_along_axis(cells, SYMMETRIES[rng.integers(8, size=len(cells))], axis=1)
        if shape == "triangle":
            cells = np.vstack([cells[:, :3], cells[:, 1:]])
    mine = slice(None if comm.rank == 0 else 0)
    ghosts = meshes.create_cell_partitioner(meshes.GhostMode.shared_facet, 2)
    mesh = meshes.create_mesh(comm, cells[mine], ufl_mesh(shape, x.shape[1]), x[mine], partitioner=ghosts)
    return lw.from_dolfinx(mesh, boundaries={name: side[0] for name, side in SIDES[x.shape[1]].items()})


class Manufactured:
    """u = 2 + sin(w·x + φ) with varying coefficients, each scaled by a number, and ∇·b ≠ 0."""

    def __init__(self, dim, b=1.0, k=1.0, c=1.0, form="advective"):
        self.dim, self.scales, self.form = dim, (b, k, c), form
        # u is flat at the last rod's free end, x = 5. At rest the inlet at x = 0 is a closed wall too.
        self.wave = np.array([[2.0 if b else 0.6 * np.pi * (dim == 1)], [1.5 * (dim - 1)]])
        self.offset = np.pi / 2 - (10 if b else 0)

    def phase(self, x):
        return (self.wave * x[:2]).sum(axis=0) + self.offset

    def u(self, x):
        return 2 + np.sin(self.phase(x))

    def slope(self, x):
        return self.wave * np.cos(self.phase(x))

    def b(self, x):
        return self.scales[0] * np.array([1 + 0.3 * x[0] + 0.2 * x[1], (0.6 + 0.2 * x[0]) * (self.dim - 1)])

    def k(self, x):
        return self.scales[1] * (1 + 0.5 * x[0] + 0.25 * x[1])

    def c(self, x):
        return self.scales[2] * (1 + 0.5 * np.cos(x[0] + x[1]))

    def f(self, x):
        b, k, _ = self.scales
        drift = self.b(x) - k * np.array([[0.5], [0.25]])
        laplacian = -(self.wave**2).sum() * np.sin(self.phase(x))
        decay = self.c(x) + 0.3 * b * (self.form == "conservative")
        return (drift * self.slope(x)).sum(axis=0) - self.k(x) * laplacian + decay * self.u(x)

    def diffusing_in(self, side, x):
        return self.k(x) * (np.array(SIDES[self.dim][side][1]) @ self.slope(x))

    def carried_in(self, side, x):
        return -(np.array(SIDES[self.dim][side][1]) @ self.b(x)) * self.u(x)

    def entering(self, side, x):
        return self.diffusing_in(side, x) + self.carried_in(side, x)

    def problem(self, domain):
        boundary = {
            "value": lw.Value(self.u),
            "flux": lw.Flux(lambda x: self.diffusing_in("flux", x)),
            "total_flux": lw.TotalFlux(lambda x: self.entering("total_flux", x)),
            "transfer": lw.Transfer(3, lambda x: self.u(x) + self.diffusing_in("transfer", x) / 3),
            "inflow": lw.Inflow(lambda x: self.entering("inflow", x) / self.b(x)[0] if self.scales[0] else 0),
        }
        return lw.Problem(
            domain,
            velocity=lambda x: self.b(x)[: self.dim],
            diffusion=self.k,
            reaction=self.c,
            source=self.f,
            boundary=boundary,
            form=self.form,
        )


def suited_to(name, dim, **options):
    """The manufactured problem, without diffusion if the method takes none."""
    return Manufactured(dim, **options | ({"k": 0.0} if name == "least-squares" else {}))
