"""Seeded problems with a known maximum principle: rough data, hard flows, distorted meshes."""

import numpy as np

import leeward as lw


def distorted(rng, cells, shape, jitter, stretch=1.0, shear=0.0):
    """The unit square, graded by `stretch`, with inner nodes moved at random by `jitter` of a cell."""
    nx, ny = cells
    domain = lw.rectangle((0, 0), (1, 1), cells, shape=shape)
    geometry = domain.mesh.geometry
    moves = rng.uniform(-jitter, jitter, ((nx + 1) * (ny + 1), 2))[geometry.input_global_indices] / cells
    x = geometry.x[:, :2]
    x += moves * ((x > 0) & (x < 1))
    if stretch > 1:
        x[:, 1] = np.expm1(x[:, 1] * np.log(stretch)) / (stretch - 1)
    x[:, 0] += shear * x[:, 1]
    return domain


def random_problem(seed):
    """A problem whose solution lies in [0, 1], and a few words about it."""
    rng = np.random.default_rng(seed)
    shape = rng.choice(["triangle", "quadrilateral", "interval"], p=[0.5, 0.4, 0.1])
    k = 10 ** rng.uniform(-8, -1)
    c = rng.choice([0, 10 ** rng.uniform(-2, 3)])
    phase = rng.uniform(0, 6, 4)

    def rough(x, scale=1.0, n=0):
        return scale * (np.sin(9 * x[0] + phase[n]) * np.cos(7 * x[1] + phase[n + 1]) > 0.1)

    source = (lambda x: rough(x, c, 2)) if rng.random() < 0.6 else 0
    conditions = [
        lw.Value(rough),
        lw.Value(rng.integers(2)),
        lw.Inflow(rough),
        lw.Transfer(rng.random(), rough),
    ]
    if shape == "interval":
        domain = lw.grid(np.cumsum(rng.uniform(0.02, 1, rng.integers(5, 80))) / 20)
        boundary = {"left": lw.Value(1), "right": conditions[rng.integers(4)]}
        speed = rng.choice([-1, 1])
        problem = lw.Problem(
            domain, velocity=speed, diffusion=k, reaction=c, source=source, boundary=boundary
        )
        return problem, f"interval, k = {k:.0e}, c = {c:.0e}"

    cells = tuple(rng.integers(6, 33, 2).tolist())
    jitter = rng.choice([0, 0.1, 0.24])
    domain = distorted(rng, cells, shape, jitter, rng.choice([1, 1, 30]), rng.choice([0, 0, 1.5]))
    angle = rng.uniform(0, 2 * np.pi)
    flow = rng.choice(
        ["uniform", "aligned", "rotating", "cellular", "shear", "rest"], p=[0.3, 0.15, 0.15, 0.2, 0.15, 0.05]
    )
    cos, sin = np.cos(angle), np.sin(angle)
    velocity = {
        "uniform": lambda x: (cos, sin),
        "aligned": lambda x: [(1, 0), (0, -1), (1, 1), (-1, 1)][seed % 4],
        "rotating": lambda x: (0.5 - x[1], x[0] - 0.5),
        "cellular": lambda x: (np.sin(5 * x[0]) * np.cos(5 * x[1]), -np.cos(5 * x[0]) * np.sin(5 * x[1])),
        "shear": lambda x: (cos + np.sin(6 * x[1]), sin * x[0]),
        "rest": lambda x: (0, 0),
    }[flow]
    diffusion = k
    if tensor := rng.random() < 0.25:
        axis = np.array([np.cos(phase[0]), np.sin(phase[0])])
        diffusion = k * (np.outer(axis, axis) + 0.01 * np.eye(2))
    boundary = {side: conditions[rng.integers(4)] for side in ("right", "bottom", "top")} | {
        "left": conditions[0]
    }
    problem = lw.Problem(
        domain, velocity=velocity, diffusion=diffusion, reaction=c, source=source, boundary=boundary
    )
    return (
        problem,
        f"{shape} {cells}, jitter {jitter}, {flow}, k = {k:.0e}{' tensor' * tensor}, c = {c:.0e}",
    )
