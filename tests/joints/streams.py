"""Plain finite volumes for the biosensor and the dialyser. They share no code with Leeward."""

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import splu


def exchange(conductances):
    """What leaves each of a row of cells, for these conductances between them."""
    jumps = sparse.diags([1.0, -1.0], [0, 1], (len(conductances), len(conductances) + 1))
    return jumps.T @ sparse.diags(conductances) @ jumps


def biosensor(end, H=5e-5, U=1e-3, D=1e-10, c0=1e-6, sites=2e-8, k_on=1e3, k_off=1e-4, nx=400, ny=40):
    """The share that is filled. The water passes in a second, so it is steady beside the binding."""
    dx, faces = 4e-4 / nx, H * np.linspace(0, 1, ny + 1) ** 2
    y, flows = (faces[1:] + faces[:-1]) / 2, np.diff(U * H * (3 * (faces / H) ** 2 - 2 * (faces / H) ** 3))
    # From x = 3e-4, with the second-order upwind rule for what the water lacks.
    carried = sparse.diags([1.5, -2.0, 0.5], [0, -1, -2], (nx, nx))
    matrix = sparse.kron(carried, sparse.diags(flows)) + sparse.kron(
        sparse.eye(nx), exchange(D * dx / np.diff(y))
    )
    matrix += sparse.kron(exchange(np.full(nx - 1, D / dx)), sparse.diags(np.diff(faces)))
    patch = ny * np.arange(nx // 4, 3 * nx // 4)
    sinks = np.zeros((nx * ny, len(patch)))
    sinks[patch, np.arange(len(patch))] = dx
    lacking = splu(matrix.tocsc()).solve(sinks)[patch] + np.eye(len(patch)) * y[0] / D

    def rates(_, filled):
        free = k_on * sites * (1 - filled)
        return (
            np.linalg.solve(np.eye(len(patch)) + free[:, None] * lacking, free * c0 - k_off * sites * filled)
            / sites
        )

    return solve_ivp(rates, (0, end), np.zeros(len(patch)), rtol=1e-6).y[:, -1].mean()


def dialyser(inside, outside, conductance, R=1e-4, S=1.6e-4, Ub=0.015, Ud=0.016, L=0.25, n=40, nz=400):
    """The share that is left in the blood, by the second-order upwind rule along each stream."""
    faces = np.concatenate([np.linspace(0, R, n + 1), np.linspace(R, S, n + 1)[1:]])
    r, k = (faces[1:] + faces[:-1]) / 2, np.repeat([inside, outside], n)
    shell = 1 - ((S - r) / (S - R)) ** 2
    speeds = np.where(r < R, 2 * Ub * (1 - (r / R) ** 2), Ud * shell / (1 - (3 * R + S) / (6 * (R + S))))
    flows, halves = speeds * np.diff(faces**2) / 2, np.diff(faces) / 2 / k
    resistances = halves[1:] + halves[:-1] + (np.arange(2 * n - 1) == n - 1) / conductance
    outflows = sparse.diags([1.5, -0.5], [0, -1], (nz, nz)).tolil()
    outflows[0, 0] = 1
    up = sparse.diags([1.0, -1.0], [0, -1], (nz, nz)) @ outflows.tocsr()
    matrix = sparse.kron(up, sparse.diags(flows * (r < R))) + sparse.kron(
        up[::-1, ::-1], sparse.diags(flows * (r > R))
    )
    matrix += sparse.kron(sparse.eye(nz), exchange(faces[1:-1] * L / nz / resistances))
    load = np.zeros((nz, 2 * n))
    load[0, :n] = flows[:n]
    u = splu(matrix.tocsc()).solve(load.ravel()).reshape(nz, -1)
    return (1.5 * u[-1] - 0.5 * u[-2])[:n] @ flows[:n] / flows[:n].sum()
