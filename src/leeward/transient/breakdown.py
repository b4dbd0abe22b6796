"""Telling why a nonlinear run cannot go on: which species, where, and what to try."""

import numpy as np

from leeward.discrete.discretisation import Discretisation
from leeward.nonlinear import failures
from leeward.runtime.errors import SolveError
from leeward.runtime.parallel import Floats, extremes
from leeward.transient.stepping.step import TimeLevel

OVERFLOWING = 1e120


def explained(discretisation: Discretisation, last: TimeLevel, sizes: Floats, cause: str) -> SolveError:
    """`sizes` are the most that each species has been. Collective."""
    unknowns, u = discretisation.unknowns, last.u
    with np.errstate(all="ignore"):
        rates = discretisation.kinetics(last.read, last.is_amount).rates(u).values
        growth = (
            rates * unknowns.volumes / unknowns.masses * np.sign(u) / np.where(sizes > 0, sizes, 1)[:, None]
        )
    runs_away = extremes(discretisation.comm, growth)[1] * (last.time - discretisation.start) > 1e6
    if not (runs_away or sizes.max() > OVERFLOWING):
        return SolveError(f"the run cannot go on at t = {last.time:.6g}: {cause}")
    name, place = failures.worst(unknowns, growth if runs_away else np.abs(u), u)
    return SolveError(
        f"{name} blows up at t = {last.time:.6g}, {place}. Its rates make it grow without bound: check "
        "their signs, and that something limits them. Or end the run earlier."
    )
