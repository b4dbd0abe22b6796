"""What to say when the coupled equations were not solved: which species, where, and what to try.

All that takes values is collective.
"""

import numpy as np

from leeward.discrete.discretisation import Discretisation
from leeward.discrete.kinetics import Kinetics
from leeward.discrete.residual import Unknowns
from leeward.nonlinear.newton import Newton
from leeward.runtime.errors import shown_point
from leeward.runtime.parallel import Floats, anywhere, largest, total


def worst(unknowns: Unknowns, measure: Floats, u: Floats) -> tuple[str, str]:
    """The species with the greatest measure, and in words its place and the values there."""
    found = (-np.inf, "", "")
    if measure.size:
        measure = np.nan_to_num(measure, nan=np.inf, posinf=np.inf)
        s, node = np.unravel_index(measure.argmax(), measure.shape)
        values = ", ".join(
            f"{n} = {v:.4g}" for n, v in dict(zip(unknowns.names, u[:, node], strict=False)).items()
        )
        found = (
            measure[s, node],
            unknowns.names[s],
            f"at {shown_point(unknowns.x[:, node])}, where {values}",
        )
    return max(unknowns.pattern.rows.comm.allgather(found))[1:]


def not_finite(unknowns: Unknowns, kinetics: Kinetics, u: Floats) -> str | None:
    """Names a law that has no value, or no slope, at u."""
    with np.errstate(all="ignore"):
        for term, values, slopes in zip(kinetics.terms, *kinetics(u), strict=True):
            is_wrong = ~np.isfinite(values + slopes.sum(axis=0)) & np.isfinite(u).all(axis=0)
            if anywhere(unknowns.pattern.rows.comm, is_wrong.any()):
                return f"{term.name} or its slope is not finite {worst(unknowns, 1.0 * is_wrong[None], u)[1]}"
    return None


def locked_total(discretisation: Discretisation, kinetics: Kinetics, u: Floats, time: float) -> list[str]:
    """Species that nothing fixes, and whose rates keep their sum: any value of it is steady."""
    comm = discretisation.comm
    loose = [s for s, each in enumerate(discretisation.species) if not each.is_anchored(time)]
    if len(loose) < 2:
        return []
    rng, sizes = np.random.default_rng(0), np.array([[largest(comm, row)] for row in u])
    states = np.where(sizes > 0, sizes, sizes.max() or 1) * rng.uniform(0.5, 1.5, (len(loose) + 2, len(u), 1))
    # Each column is a random sum over the nodes, at random amounts.
    with np.errstate(all="ignore"):
        sums = [kinetics.rates(state + 0 * u).values @ rng.random(u.shape[1]) for state in states]
    rows = total(comm, np.array(sums)).T[loose]
    if not (np.isfinite(rows).all() and rows.any(axis=1).all()):
        return []
    weights, values, _ = np.linalg.svd(rows / np.abs(rows).max(axis=1, keepdims=True))
    is_part = (np.abs(weights[:, -1]) > 1e-6) & (values[-1] < 1e-14)
    return [discretisation.names[s] for s in np.array(loose)[is_part]]


def piling(discretisation: Discretisation, newton: Newton, time: float) -> str:
    """Beside a huge u any residual is small, but its sum shows that nothing takes away what is made."""
    (u, _, lack), equations, comm = newton.last, newton.residual, newton.comm
    gross = equations.kinetics[0].gross(u) @ equations.unknowns.volumes + np.abs(equations.load).sum(axis=1)
    lost, gross = total(comm, np.array([lack.sum(axis=1), gross]))
    # A species that has died out has rates that are all noise.
    is_there = np.array([largest(comm, row) for row in u]) > newton.sizes[:, 0] / 2
    for s in np.flatnonzero((np.abs(lost) > 0.01 * gross) & (gross > 0) & is_there).tolist():
        if not discretisation.species[s].is_anchored(time):
            return f"{discretisation.names[s]} piles up or runs out without end"
    return ""


def falling_storage(unknowns: Unknowns, kinetics: Kinetics, u: Floats) -> str | None:
    """Names a species that stores less as it rises, which would run time backwards."""
    if not kinetics.kept.any():
        return None
    slopes = kinetics.stored(u).slopes
    falls = np.array([-slopes[s, s] for s in range(len(u))]).clip(min=0)
    if not anywhere(unknowns.pattern.rows.comm, (falls > 0).any()):
        return None
    name, place = worst(unknowns, falls, u)
    return f"stored falls as {name} rises {place}"


def note_on_sign(name: str, method: str, is_amount: bool, low: float, high: float) -> tuple[str, ...]:
    """For a species that reacts, and whose other data is never negative."""
    if low >= -1e-9 * max(high, -low):
        return ()
    if is_amount:
        return (f"{method} let {name} fall to {low:.3g}. The default method, auto, keeps it at 0 or more.",)
    return (
        f"{name} falls to {low:.3g}, because its rates go on taking it where there is none. If it is an "
        f"amount, check their signs, or give them a factor such as {name}/({name} + K), with a small K.",
    )


def diagnosis(newton: Newton) -> str:
    """On the iterate at which Newton's method gave up."""
    u, unknowns, kinetics = newton.last.u, newton.residual.unknowns, newton.residual.kinetics[-1]
    if fault := not_finite(unknowns, kinetics, u[-len(kinetics.made) :]):
        return (
            f"{fault}. A species counts as an amount, and stays at 0 or more, only if its rates vanish at 0"
        )
    name, place = worst(unknowns, newton.misfit, u)
    text = f"the equation of {name} is furthest from solved {place}"
    if jumps := [term.name for term in kinetics.terms if term.has_jump]:
        text += f". If {jumps[0]} jumps as a species passes a level, smooth that with tanh"
    return text
