"""The heat sink and the well by central finite volumes on squares of side h. Nothing here uses Leeward.

Arrays are indexed (x, y). Scalars live in the cells, and each component of a velocity on the faces across it.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import diags_array as diagonal
from scipy.sparse.linalg import splu


def along(axis, shape, weights, ends=(1, 1)):
    """From the entries of an array to the places between and beyond them; `ends` scales the outer two."""
    n = shape[axis]
    line = diagonal(np.r_[ends[0], np.ones(n - 1), ends[1]]) @ diagonal(
        weights, offsets=[-1, 0], shape=(n + 1, n)
    )
    parts = [line, sparse.eye_array(shape[1])] if axis == 0 else [sparse.eye_array(shape[0]), line]
    return sparse.kron(*parts, format="csr")


def rise(axis, shape, ends=(1, 1)):
    return along(axis, shape, [-1.0, 1.0], ends)


def mean(axis, shape, ends=(1, 1)):
    return along(axis, shape, [0.5, 0.5], ends)


def solved(matrix, load):
    return splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).solve(load)


def centres(length, width, h):
    return np.meshgrid(*((np.arange(round(side / h)) + 0.5) * h for side in (length, width)), indexing="ij")


def channel_flow(is_fluid, viscosity):
    """Navier-Stokes from left to right, at a mean speed of 1 with h = 1: u, v and the inlet's mean pressure.

    The velocity is the curl of a stream function, which takes the pressure out of Newton's method. All solids
    must stand on the floor.
    """
    nx, ny = cells = is_fluid.shape
    # From the faces to the cells and to the vertices. The outlet's faces have half a cell, with no stress.
    means = mean(0, cells).T, mean(1, (nx + 1, ny)), mean(0, (nx, ny + 1), (1, 2)), mean(1, cells).T
    rises = -rise(0, cells).T, rise(1, (nx + 1, ny)), rise(0, (nx, ny + 1), (1, 0)), -rise(1, cells).T
    is_wet = [mean(axis, cells) @ is_fluid.ravel() > 0 for axis in (0, 1)]
    # Beside a wall, the velocity falls to 0 in half a cell.
    du, dv = (1 / (means[1 + axis] @ is_wet[axis]).clip(0.5) for axis in (0, 1))
    share = np.repeat(np.r_[np.ones(nx), 0.5], ny + 1)
    friction = viscosity * sparse.block_diag(
        [
            rises[0].T @ rises[0] + rises[1].T @ diagonal(share * du) @ rises[1],
            rises[2].T @ diagonal(dv) @ rises[2] + rises[3].T @ rises[3],
        ]
    )
    u, v = (sparse.eye_array(len(is_wet[n]), friction.shape[0], k=n * len(is_wet[0])) for n in (0, 1))
    outlet = sparse.eye_array(ny, len(is_wet[0]), k=nx * ny) @ u
    # Each flux of momentum is a product of two means.
    fluxes = [
        (-u.T @ rises[0].T, means[0] @ u, means[0] @ u),
        (-u.T @ rises[1].T @ diagonal(share) - v.T @ rise(0, (nx, ny + 1)).T, means[1] @ u, means[2] @ v),
        (-v.T @ rises[3].T, means[3] @ v, means[3] @ v),
        (outlet.T, outlet, outlet),
    ]
    curl = sparse.vstack([-rise(1, (nx + 1, ny)).T, rise(0, (nx, ny + 1)).T], format="csc")
    around = np.pad(np.pad(is_fluid, [(0, 0), (1, 1)]), [(1, 1), (0, 0)], "edge")
    is_free = around[1:, 1:] & around[1:, :-1] & around[:-1, 1:] & around[:-1, :-1]
    psi, height = np.zeros((nx + 1, ny + 1)), np.linspace(0, 1, ny + 1)
    psi[:, -1], psi[0], is_free[0] = ny, ny * height**2 * (3 - 2 * height), False
    b, free = curl @ psi.ravel(), curl[:, is_free.ravel()]
    b += free @ solved(free.T @ friction @ free, -free.T @ friction @ b)
    for _ in range(20):
        push = friction @ b + sum(out @ ((one @ b) * (other @ b)) for out, one, other in fluxes)
        if np.abs(free.T @ push).max() < 1e-8:
            # The pressure takes up what is left: from the outlet along the roof, and down two columns.
            on_u, on_v = (u @ push).reshape(nx + 1, ny), (v @ push).reshape(nx, ny + 1)
            first, second = (on_u[n + 1 :, -1].sum() + on_v[n, :-1] @ np.arange(ny) / ny for n in (0, 1))
            return u @ b, v @ b, 1.5 * first - 0.5 * second
        slope = sum(
            out @ (diagonal(one @ b) @ other + diagonal(other @ b) @ one) for out, one, other in fluxes
        )
        b += free @ solved(free.T @ (friction + slope) @ free, -free.T @ push)
    raise AssertionError("Newton's method did not converge")


def heat_sink(h):
    """The numbers of the example. Temperatures are rises above the inlet's."""
    x, y = centres(16e-3, 3e-3, h)
    speed, rho_cp, heating, contact = 0.02, 4.18e6, 1.5e5, 5e-5
    is_rib = ((x % 4e-3 > 3e-3) & (x < 12e-3)) & (y < 2.4e-3)
    is_water, floor, cells = (y > 2e-3) & ~is_rib, round(2e-3 / h), x.shape
    u, v, pressure = channel_flow(is_water[:, floor:], 1e-6 / (speed * h))
    flows = [
        np.pad(b.reshape(len(x) + 1 - axis, -1), [(0, 0), (floor, 0)]).ravel() * speed * h * rho_cp
        for axis, b in enumerate((u, v))
    ]
    resistivity = 1 / np.where(is_water, 0.6, np.where(y < 0.5e-3, 150, 400)).ravel()
    joints = 0, contact / h * np.tile(np.arange(cells[1] + 1) == round(0.5e-3 / h), cells[0])
    matrix = 0
    for axis in (0, 1):
        conductance = 1 / (mean(axis, cells) @ resistivity + joints[axis])
        flux = diagonal(flows[axis]) @ mean(axis, cells, (0, 2)) - diagonal(conductance) @ rise(
            axis, cells, (0, 0)
        )
        matrix -= rise(axis, cells).T @ flux
    heat = heating * h * ((y < h) & (np.abs(x - 8e-3) < 4e-3))
    T = solved(matrix, heat.ravel()).reshape(cells)
    leaving = flows[0][-cells[1] :]
    return {
        "hottest": T[:, 0].max() + heating * h / 2 / 150,
        "leaving": leaving @ T[-1] / leaving.sum(),
        "plate": T[~is_water & (y > 0.5e-3)].mean(),
        "pressure_drop": 1000 * speed**2 * pressure,
    }


def well(h):
    """The numbers of the example, for a unit of depth. The four cells around the well share its rate."""
    x, y = centres(600, 300, h)
    cells, conductivity, recharge, rate, leachate = x.shape, 1e-4, 6e-9 / 20, 6e-4 / 20, 0.5

    def around(a, b):
        return ((np.abs(x - a) < h) & (np.abs(y - b) < h)).ravel() / 4

    # Heads count from that on the right.
    slopes, out = [rise(0, cells, (2, 2)), rise(1, cells, (0, 0))], [-rise(axis, cells).T for axis in (0, 1)]
    pushed = conductivity * 2 * 2 * (np.arange(slopes[0].shape[0]) < cells[1])
    water = recharge * h**2 - rate * around(400, 150)
    head = solved(-conductivity * (out[0] @ slopes[0] + out[1] @ slopes[1]), water - out[0] @ pushed)
    flows = [pushed - conductivity * slopes[0] @ head, -conductivity * slopes[1] @ head]
    matrix = diagonal(rate * around(400, 150))
    for axis, other in ((0, 1), (1, 0)):
        # From the faces of the other axis to the inner ones of this.
        over = mean(axis, cells, (0, 0)) @ mean(other, cells).T
        b, aside = flows[axis], over @ flows[other]
        size = np.hypot(b, aside) + 1e-300
        normal, skew = (10 * b**2 + 1 * aside**2) / size / h + 3e-10, (10 - 1) * b * aside / size / h
        spread = diagonal(normal) @ rise(axis, cells, (0, 0)) + diagonal(skew) @ over @ rise(
            other, cells, (0, 0)
        )
        matrix += out[axis] @ (diagonal(b) @ mean(axis, cells, (0, 2)) - spread)
    leak = recharge * h**2 * leachate * ((np.abs(x - 130) < 30) & (np.abs(y - 180) < 30)).ravel()
    u = solved(matrix, leak)
    pumped = around(400, 150) @ u
    return {
        "supply": pumped,
        "captured": rate * pumped / leak.sum(),
        "monitor": around(500, 180) @ u,
        "level": around(300, 150) @ head,
    }
