"""Cell-centred finite volumes for b ∂u/∂s − ∇·(k∇u) + c u = f in a duct. Nothing here uses Leeward.

s runs along the duct and r across it. The data are functions of (s, r), and the speed b ≥ 0 depends on r
alone. A problem in 1D has one cell across.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.special import exprel

# For each side, its axis and its end.
SIDES = {"inlet": (0, 0), "outlet": (0, -1), "floor": (1, 0), "roof": (1, -1)}


@dataclass
class Duct:
    """`sides` holds ("value", g), ("inflow", g), ("flux", q) or ("transfer", h, g); others are free."""

    speed: object
    diffusion: object
    reaction: object
    source: object
    sides: dict
    is_pipe: bool = False


@dataclass
class Answer:
    """u and the volume of each cell; for each side, what enters through each face; the outlet's flows."""

    u: np.ndarray
    volumes: np.ndarray
    inflows: dict
    flows: np.ndarray
    bulk: float

    def numbers(self):
        fluxes = {side: each.sum() for side, each in self.inflows.items()}
        return {"bulk": self.bulk, "amount": (self.u * self.volumes).sum(), **fluxes}


def solve(duct, s, r, samples=32, second_order=False):
    """On the cells between the nodes s and r, with exponential fluxes and harmonic conductances.

    The diffusion is that at a cell's centre; all other data is a mean over `samples` points to a side.
    Exponential fluxes are of first order on long cells. `second_order` extrapolates from upstream instead.
    """
    ds, dr, centres = np.diff(s)[:, None], np.diff(r), (s[1:] + s[:-1])[:, None] / 2
    girth = (lambda r: 2 * np.pi * r) if duct.is_pipe else np.ones_like

    def mean(data, s, r, samples=samples):
        """Over the cells between these nodes, or over the faces at a single node."""
        shares = (np.arange(samples) + 0.5) / samples
        s, r = (x[:, None] if len(x) == 1 else x[:-1, None] + np.diff(x)[:, None] * shares for x in (s, r))
        weights = girth(r) if r.size > 1 else np.ones((1, 1))
        values = data(s[:, :, None, None], r) if callable(data) else data
        values = np.broadcast_to(values, (*s.shape, *r.shape))
        return (values.mean(axis=1) * weights).sum(axis=-1) / weights.sum(axis=-1)

    sections = dr * girth((r[1:] + r[:-1]) / 2)
    volumes, k = ds * sections, mean(duct.diffusion, s, r, samples=1)
    flows = mean(duct.speed, s[:1], r)[0] * sections
    cells = np.arange(volumes.size).reshape(volumes.shape)
    entries = [(cells, cells, mean(duct.reaction, s, r) * volumes)]
    load = mean(duct.source, s, r) * volumes

    def carry(one, other, *terms):
        """A flux from one cell to the other, as pairs of a cell and the weight of its u."""
        for cell, weight in terms:
            entries.extend([(one, cell, weight), (other, cell, -weight)])

    # The resistances from a cell's centre to its faces, for a unit of area.
    halves = ds / 2 / k, dr / 2 / k
    across = ds * girth(r[1:-1]) / (halves[1][:, :-1] + halves[1][:, 1:])
    carry(cells[:, :-1], cells[:, 1:], (cells[:, :-1], across), (cells[:, 1:], -across))
    along = sections / (halves[0][:-1] + halves[0][1:])
    if second_order:
        reach = flows * ds[1:-1] / 2 / np.diff(centres, axis=0)[:-1]
        carry(cells[1:-1], cells[2:], (cells[1:-1], reach), (cells[:-2], -reach))
    else:
        along = along / exprel(flows / along)
    carry(cells[:-1], cells[1:], (cells[:-1], flows + along), (cells[1:], -along))

    laws = {}
    for side, (axis, end) in SIDES.items():
        kind, *data = duct.sides.get(side, ("flux", 0))
        at = np.s_[:, end] if axis else np.s_[end]
        data = [mean(each, *((s, r[[end]]) if axis else (s[[end]], r))).ravel() for each in data]
        areas = ds[:, 0] * girth(r[end]) if axis else sections
        speeds = 0 if axis else flows / sections * (-1 if end else 1)
        supply, uptake, *on_face = _boundary_law(kind, data, speeds, halves[axis][at])
        load[at] += areas * supply
        entries.append((cells[at], cells[at], areas * uptake))
        laws[side] = at, areas * supply, areas * uptake, *on_face

    rows, columns, weights = (np.concatenate([each[i].ravel() for each in entries]) for i in range(3))
    matrix = sparse.csc_array((weights, (rows, columns)))
    factors = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
    u = factors.solve(load.ravel())
    u = (u + factors.solve(load.ravel() - matrix @ u)).reshape(cells.shape)
    inflows = {side: supply - uptake * u[at] for side, (at, supply, uptake, *_) in laws.items()}
    fixed, share = laws["outlet"][3:]
    return Answer(u, volumes, inflows, flows, flows @ (fixed + share * u[-1]) / (flows.sum() or np.inf))


def _boundary_law(kind, data, speed, resistance):
    """With the cell's u, supply − uptake·u enters a unit of area, and the face has fixed + share·u.

    `speed` points inwards. Across the half cell, speed·face + conductance·(face − u) enters.
    """
    conductance = 1 / resistance / exprel(speed * resistance)
    if kind == "value":
        fixed, share = data[0], 0
    elif kind == "flux" and not data[0].any():
        fixed, share = 0, 1
    else:
        # The condition says that given − h·face enters by diffusion.
        h = {"flux": 0, "inflow": np.maximum(speed, 0), "transfer": data[0]}[kind]
        given = data[0] if kind == "flux" else h * data[-1]
        fixed, share = given / (conductance + h), conductance / (conductance + h)
    return (speed + conductance) * fixed, conductance - (speed + conductance) * share, fixed, share


def graded(breaks, smallest, fineness):
    """Nodes whose cells grow geometrically away from each break. Twice the `fineness` halves each cell."""
    nodes = [breaks[:1]]
    for start, end in pairwise(breaks):
        half = (end - start) / 2
        least = min(smallest, half / 1000)
        distances = np.geomspace(least, half + least, 4000) - least
        counts = np.log1p(distances / least) + 4 * distances / half
        rungs = np.linspace(0, counts[-1], fineness * int(np.ceil(counts[-1] / 2)) + 1)
        steps = np.interp(rungs, counts, distances)
        nodes += [start + steps[1:], end - steps[-2:0:-1], [end]]
    return np.concatenate(nodes)


def refinements(duct, breaks_along, breaks_across=None, most_cells=300_000):
    """Yields ever better numbers, each with its change since the last, and the finest answer.

    They are extrapolated from two graded meshes. The breaks are the ends, and where any data jumps.
    """
    width = np.inf if breaks_across is None else breaks_across[-1]
    smallest, last, best = 3e-5 * min(width, breaks_along[-1]), None, None
    for fineness in 2 ** np.arange(10):
        s = graded(breaks_along, smallest, fineness)
        r = np.array([0.0, 1]) if breaks_across is None else graded(breaks_across, smallest, fineness)
        if len(s) * len(r) > most_cells:
            return
        answer = solve(duct, s, r, samples=1, second_order=True)
        numbers = answer.numbers()
        better = last and {name: (4 * numbers[name] - last[name]) / 3 for name in numbers}
        if best:
            yield better, {name: abs(better[name] - best[name]) for name in best}, answer
        last, best = numbers, better
