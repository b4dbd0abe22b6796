"""The workloads' data, and the one line of JSON that every solver script prints."""

import json
import math
import resource
import sys
import time
from itertools import pairwise

import numpy as np

# Steps before the clock starts, which hold the factorisation.
WARM_STEPS = 150
_marks = [("start", time.perf_counter())]


def arguments():
    """The workload's name and its settings, from the command line."""
    return sys.argv[1], json.loads(sys.argv[2])


def lap(phase):
    _marks.append((phase, time.perf_counter()))


def report(comm=None, phases=None, **answer):
    laps = {name: now - before for (_, before), (name, now) in pairwise(_marks)}
    memory = [resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6]
    if comm is not None:
        memory = comm.gather(memory[0])
    if comm is None or comm.rank == 0:
        print(json.dumps({"phases": laps | dict(phases or {}), "memory": max(memory), **answer}))


def nodal_answer(u, exact, comm=None):
    """The range of u, its mean and its mean distance from `exact`, over the nodes of all ranks."""
    parts = [(len(u), u.min(), u.max(), u.sum(), np.abs(u - exact).sum())]
    count, low, high, total, error = np.array(parts if comm is None else comm.allgather(parts[0])).T
    mean, error = total.sum() / count.sum(), error.sum() / count.sum()
    return {"unknowns": count.sum(), "min": low.min(), "max": high.max(), "mean": mean, "error": error}


def dolfinx_answer(u, exact):
    """The same for a DOLFINx function of degree 1."""
    V, mesh = u.function_space, u.function_space.mesh
    vertex = np.empty(len(u.x.array), np.int32)
    vertex[V.dofmap.list.ravel()] = mesh.geometry.dofmaps[0].ravel()
    owned = V.dofmap.index_map.size_local
    return nodal_answer(u.x.array[:owned], exact(mesh.geometry.x.T.take(vertex[:owned], axis=1)), mesh.comm)


class Skew:
    """The skew step at any angle. Its layer passes through the point where the 30° one crosses x = 1/2."""

    diffusion = 1e-8

    def __init__(self, settings):
        angle = np.radians(settings.get("angle", 30))
        self.b = (float(np.cos(angle)), float(np.sin(angle)))
        self.inlets = ["left" if self.b[0] > 0 else "right", "bottom" if self.b[1] > 0 else "top"]

    def exact(self, x):
        height = 0.2 + 0.5 * np.tan(np.pi / 6)
        return 1.0 * (self.b[0] * (x[1] - height) - self.b[1] * (x[0] - 0.5) > 1e-12)

    def on_inlet(self, x):
        return np.isclose(x[0], float(self.b[0] < 0)) | np.isclose(x[1], float(self.b[1] < 0))


def smith_hutton_step(x):
    """A step in the middle of the inlet, carried along the streamlines."""
    return 1.0 * ((1 - x[0] ** 2) * (1 - x[1] ** 2) > 0.75 + 1e-9)


def circles(x):
    """A step and a hump, carried along circles about the origin."""
    radius = np.hypot(x[0], x[1])
    return (np.abs(radius - 0.3) < 0.15) + (np.abs(radius - 0.7) < 0.15) * np.cos(
        np.pi * (radius - 0.7) / 0.3
    ) ** 2


TUBE_FLOW = (1.0, 1 / 2, 1 / 3)


def tube(x):
    """A round jet across the unit cube."""
    return 1.0 * (np.hypot(x[1] - x[0] / 2 - 0.25, x[2] - x[0] / 3 - 0.3) < 0.2 - 1e-9)


def sine(x):
    return np.sin(np.pi * x[0]) * np.sin(np.pi * x[1])


def bodies(x):
    centres = [(0.5, 0.25), (0.25, 0.5), (0.5, 0.75)]
    cone, hump, cylinder = (np.hypot(x[0] - a, x[1] - b) / 0.15 for a, b in centres)
    slot = (np.abs(x[0] - 0.5) < 0.025) & (x[1] < 0.85)
    return np.maximum(1 - cone, 0) + (hump < 1) * (1 + np.cos(np.pi * hump)) / 4 + ((cylinder <= 1) & ~slot)


def hill(x):
    return np.exp(-100 * ((x[0] - 0.5) ** 2 + (x[1] - 0.25) ** 2))


COLUMN_TIMES = np.arange(1, 11) * 0.07


def column_answer(curve, seconds):
    """Against the middle of a column with speed 1, dispersion 0.02 and Danckwerts' inlet, with no end."""

    def exact(t, x=0.5, k=0.02):
        ahead, behind = ((x + sign * t) / (2 * math.sqrt(k * t)) for sign in (-1, 1))
        reflected = (1 + (x + t) / k) * math.exp(x / k) * math.erfc(behind) / 2
        return math.erfc(ahead) / 2 + math.sqrt(t / (math.pi * k)) * math.exp(-(ahead**2)) - reflected

    return {"error": np.abs(np.subtract(curve, [*map(exact, COLUMN_TIMES)])).max(), "each": seconds}
