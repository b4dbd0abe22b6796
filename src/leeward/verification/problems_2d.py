"""The published 2D problems, and the measures of a layer."""

import math
from importlib.resources import files
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import GhostMode, create_cell_partitioner, create_mesh

from leeward.meshing.build import ufl_mesh
from leeward.meshing.domain import Domain
from leeward.meshing.files.formats import read_mesh
from leeward.meshing.grids.built_in import grid, rectangle
from leeward.meshing.grids.spacing import graded_nodes
from leeward.meshing.tagged import from_dolfinx
from leeward.problem.conditions import Value
from leeward.problem.problem import Problem
from leeward.runtime.parallel import Floats
from leeward.solution import Solution

SKEW_STEP = "y > 0.2 + x*tan(pi/6)"
SINES = "sin(pi*x)*sin(pi*y)"
LINSS_STYNES = "2*y**2*sin(x) * (1 - exp(-2e8*(1 - x))) * (1 - exp(-3e8*(1 - y)))"
STAIRS = "(y > x*tan(pi/6) - 0.1)/2 + (y > x*tan(pi/6) + 0.3)/2"
RIDGE = "exp(-((y - x*tan(pi/6) - 0.25)/0.05)**2)"
_RADIUS = "sqrt(x**2 + y**2)"
CIRCLES = f"(abs({_RADIUS} - 0.3) < 0.15) + (abs({_RADIUS} - 0.7) < 0.15)*cos(pi*({_RADIUS} - 0.7)/0.3)**2"
PARABOLIC = "x*(x < 1 - 1e-9)*(abs(y - 0.5) < 0.5 - 1e-9)"
WAVES = "sin(4*x + 1)*cos(5*y)"
MESHES = ("quadrilateral", "triangle", "unstructured")
_SKEW = (math.cos(math.pi / 6), math.sin(math.pi / 6))
_RECIRCULATING = ("2*y*(1 - x**2)", "-2*x*(1 - y**2)")


def unit_square(cells: int, shape: str = "quadrilateral") -> Domain:
    return square(0, 1, cells, shape)


def square(low: float, high: float, cells: int, kind: str) -> Domain:
    """One of MESHES. The unstructured one joins randomly moved nodes by Delaunay's rule."""
    if kind != "unstructured":
        return rectangle((low, low), (high, high), cells, shape=kind)
    from scipy.spatial import Delaunay

    x, triangles = np.zeros((0, 2)), np.zeros((0, 3), np.int64)
    if MPI.COMM_WORLD.rank == 0:
        x = np.mgrid[: cells + 1, : cells + 1].reshape(2, -1).T / cells
        x += np.random.default_rng(0).uniform(-0.3, 0.3, x.shape) / cells * ((x > 0) & (x < 1))
        x, triangles = low + (high - low) * x, Delaunay(x).simplices.astype(np.int64)
    partitioner = create_cell_partitioner(GhostMode.shared_facet, 2)
    mesh = create_mesh(MPI.COMM_WORLD, triangles, ufl_mesh("triangle", 2), x, partitioner)
    sides = {
        "left": lambda x: np.isclose(x[0], low),
        "right": lambda x: np.isclose(x[0], high),
        "bottom": lambda x: np.isclose(x[1], low),
        "top": lambda x: np.isclose(x[1], high),
    }
    return from_dolfinx(mesh, boundaries=sides)


def all_round(domain: Domain, value: object) -> dict[str, Value]:
    return dict.fromkeys(domain.boundaries, Value(value))


def skew_step(domain: Domain, diffusion: float = 1e-8) -> Problem:
    boundary = {"left": Value("y > 0.2"), "bottom": Value(0)}
    return Problem(domain, velocity=_SKEW, diffusion=diffusion, boundary=boundary)


def skew_profile(domain: Domain, u: str, source: str | float = 0) -> Problem:
    """The skew step's flow, which brings in the values of u."""
    boundary = dict.fromkeys(("left", "bottom"), Value(u))
    return Problem(domain, velocity=_SKEW, diffusion=1e-8, source=source, boundary=boundary)


def waves(domain: Domain) -> Problem:
    """The solution is WAVES."""
    source = f"{4 * _SKEW[0]}*cos(4*x + 1)*cos(5*y) - {5 * _SKEW[1]}*sin(4*x + 1)*sin(5*y) + 41e-8*{WAVES}"
    return skew_profile(domain, WAVES, source)


def circles(domain: Domain) -> Problem:
    """A step and a hump make a quarter turn. The solution is CIRCLES."""
    boundary = dict.fromkeys(("left", "top"), Value(CIRCLES))
    return Problem(domain, velocity=("y", "-x"), diffusion=1e-8, boundary=boundary)


def parabolic_layers(domain: Domain) -> Problem:
    """Outside its layers, which are thinner than any cell, the solution is PARABOLIC."""
    return Problem(domain, velocity=(1, 0), diffusion=1e-8, source=1, boundary=all_round(domain, 0))


def sheu_smooth(domain: Domain) -> Problem:
    """The solution is SINES. The source is derived from it, as the printed one is wrong."""
    source = (
        f"(1 + 2*pi**2)*x*y*{SINES}"
        " + pi*(sin(pi*x) - y)*cos(pi*x)*sin(pi*y) + pi*(sin(pi*y) - x)*sin(pi*x)*cos(pi*y)"
    )
    flow, boundary = ("sin(pi*x)", "sin(pi*y)"), all_round(domain, 0)
    return Problem(domain, velocity=flow, diffusion="x*y", reaction="x*y", source=source, boundary=boundary)


def codina(domain: Domain) -> Problem:
    flow = (1e-4 * math.cos(math.pi / 3), 1e-4 * math.sin(math.pi / 3))
    return Problem(domain, velocity=flow, diffusion=1e-4, reaction=1, source=1, boundary=all_round(domain, 0))


def linss_stynes(cells: int) -> Problem:
    """The solution is LINSS_STYNES. No quadrature point sees its layers, so the source leaves them out."""
    domain, source = rectangle((0.99, 0.99), (1, 1), cells), "4*y**2*cos(x) + (12*y + 2*y**2)*sin(x)"
    boundary = all_round(domain, LINSS_STYNES)
    return Problem(domain, velocity=(2, 3), diffusion=1e-8, reaction=1, source=source, boundary=boundary)


def eriksson_johnson(domain: Domain, diffusion: float) -> Problem:
    boundary = all_round(domain, 0) | {"left": Value("sin(pi*y)")}
    return Problem(domain, velocity=(1, 0), diffusion=diffusion, boundary=boundary)


def smith_hutton(diffusion: float) -> Problem:
    """The mesh is graded towards the origin, where the inlet meets the outlet and u is singular."""
    half = graded_nodes(0, 1, 60, ratio=30, towards="start")
    mesh = grid(np.concatenate([-half[:0:-1], half]), half, shape="triangle").mesh
    sides = {
        "inlet": lambda x: (x[1] < 1e-9) & (x[0] < 1e-9),
        "walls": lambda x: (x[1] > 1 - 1e-9) | (np.abs(x[0]) > 1 - 1e-9),
    }
    boundary = {"walls": Value("1 - tanh(10)"), "inlet": Value("1 + tanh(10*(2*x + 1))")}
    domain = from_dolfinx(mesh, boundaries=sides)
    return Problem(domain, velocity=_RECIRCULATING, diffusion=diffusion, boundary=boundary)


def double_glazing(domain: Domain) -> Problem:
    """On (−1, 1)². By symmetry u is 1/4 at the centre."""
    boundary = all_round(domain, "x >= 1")
    return Problem(domain, velocity=_RECIRCULATING, diffusion=1e-4, boundary=boundary)


def hemker() -> Problem:
    boundary = {"inlet": Value(0), "cylinder": Value(1)}
    return Problem(_shipped("hemker.msh"), velocity=(1, 0), diffusion=1e-4, boundary=boundary)


def rotation(cells: int, diffusion: float = 0.0) -> Problem:
    """One turn about the middle of the unit square takes 2π."""
    domain = unit_square(cells)
    return Problem(
        domain, velocity=("0.5 - y", "x - 0.5"), diffusion=diffusion, boundary=all_round(domain, 0)
    )


def three_bodies(x: Floats) -> Floats:
    """LeVeque's cone, hump and slotted cylinder."""
    cone, hump, disc = (
        np.hypot(x[0] - a, x[1] - b) / 0.15 for a, b in [(0.5, 0.25), (0.25, 0.5), (0.5, 0.75)]
    )
    slot = (np.abs(x[0] - 0.5) < 0.025) & (x[1] < 0.85)
    return (1 - cone).clip(min=0) + (1 + np.cos(np.pi * hump.clip(max=1))) / 4 + ((disc <= 1) & ~slot)


def layer_width(solution: Solution, low: tuple[float, float], high: tuple[float, float]) -> float:
    """The distance between the first crossings of 0.1 and 0.9, on a line from where u is low."""
    distance, u = solution.profile(low, high, 2001)
    start, end = np.interp([0.1, 0.9], np.maximum.accumulate(u), distance)
    return float(end - start)


def _shipped(name: str) -> Domain:
    """A wheel holds the mesh inside the package, and a checkout at its top."""
    package = Path(str(files("leeward")))
    inside = package / "verification" / "meshes" / name
    return read_mesh(inside if inside.exists() else package.parent.parent / "meshes" / name)
