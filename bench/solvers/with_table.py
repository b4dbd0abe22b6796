"""A column with a smooth feed, which is a formula or a table of so many rows."""

import leeward as lw  # isort: skip

import statistics
import time
from tempfile import NamedTemporaryFile

import numpy as np
from common import arguments, report

feed, seconds, t = "1 + sin(9*t)", [], np.linspace(0, 1, arguments()[1]["rows"])
with NamedTemporaryFile(suffix=".csv") as file:
    np.savetxt(file.name, np.c_[t, 1 + np.sin(9 * t)], delimiter=",", header="t,c", comments="")
    for _ in range(5):
        began, inlet = time.perf_counter(), lw.Inflow(lw.read_field(file.name) if len(t) else feed)
        problem = lw.Problem(lw.interval(0, 1, 50), velocity=1, diffusion=0.01, boundary={"left": inlet})
        amount = lw.evolve(problem, initial=0, end=1).run().integral()
        seconds.append(time.perf_counter() - began)
report(amount=amount, each=statistics.median(seconds))
