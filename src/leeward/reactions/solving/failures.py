"""What to say when the coupled equations were not solved: which species, where, and what to try."""

import numpy as np

from leeward.methods.discretisation import is_anchored
from leeward.reactions.equations import Equations
from leeward.reactions.solving.newton import Newton
from leeward.runtime.errors import shown_point
from leeward.runtime.parallel import Floats, largest, total


def worst(equations: Equations, measure: Floats, u: Floats) -> tuple[int, str]:
    """The species with the greatest measure, and in words its place and the values there. Collective."""
    found = (-np.inf, 0, "")
    if measure.size:
        s, node = np.unravel_index(np.nan_to_num(measure, nan=np.inf, posinf=np.inf).argmax(), measure.shape)
        equation = equations.species[0].equation
        values = ", ".join(
            f"{name} = {value:.4g}" for name, value in zip(equations.names, u[:, node], strict=True)
        )
        place = f"at {shown_point(equation.fixed.x[: equation.domain.dim, node])}, where {values}"
        found = (float(np.nan_to_num(measure[s, node], nan=np.inf, posinf=np.inf)), int(s), place)
    return max(equations.comm.allgather(found))[1:]


def not_finite(equations: Equations, u: Floats) -> str | None:
    """Names a rate that has no value, or no slope, at u. Collective."""
    for kinetics in filter(None, (equations.sources, equations.storage)):
        for term in kinetics.terms:
            with np.errstate(all="ignore"):
                value, slopes, _ = term(u[term.species], equations.floors[term.species], slice(None))
            is_wrong = ~np.isfinite(value + slopes.sum(axis=0)) & np.isfinite(u).all(axis=0)
            if equations.comm.allreduce(int(is_wrong.sum())):
                place = worst(equations, is_wrong[None].astype(float), u)[1]
                return f"{term.name} or its slope is not finite {place}"
    return None


def locked_total(equations: Equations, u: Floats) -> list[str]:
    """Species that nothing fixes, and whose rates keep their sum: any value of it is steady. Collective."""
    loose = [s for s, each in enumerate(equations.species) if not is_anchored(each.equation, each.matrix)]
    if len(loose) < 2:
        return []
    rng, sizes = np.random.default_rng(0), np.array([[largest(equations.comm, row)] for row in u])
    # Each column is a random sum over the nodes, at random amounts.
    with np.errstate(all="ignore"):
        states = np.where(sizes > 0, sizes, sizes.max() or 1) * rng.uniform(
            0.5, 1.5, (len(loose) + 2, len(u), 1)
        )
        sums = [
            equations.sources(state + 0 * u, equations.floors).values @ rng.random(u.shape[1])
            for state in states
        ]
    rows = total(equations.comm, np.array(sums)).T[loose]
    if not (np.isfinite(rows).all() and rows.any(axis=1).all()):
        return []
    weights, values, _ = np.linalg.svd(rows / np.abs(rows).max(axis=1, keepdims=True))
    is_part = (np.abs(weights[:, -1]) > 1e-6) & (values[-1] < 1e-14)
    return [equations.names[s] for s in np.array(loose)[is_part]]


def falling_storage(equations: Equations, u: Floats) -> str | None:
    """Names a species that stores less as it rises, which would run time backwards. Collective."""
    if not equations.sorbs.any():
        return None
    slopes = equations.stored(u)[1]
    falls = np.array([-slopes[s, s] for s in range(len(u))]).clip(min=0)
    if not equations.comm.allreduce(int((falls > 0).sum())):
        return None
    s, place = worst(equations, falls, u)
    return f"stored falls as {equations.names[s]} rises {place}"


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


def diagnosis(equations: Equations, newton: Newton) -> str:
    """On the iterate at which Newton's method gave up. Collective."""
    u = newton.last.u
    if fault := not_finite(equations, u):
        return (
            f"{fault}. A species counts as an amount, and stays at 0 or more, only if its rates vanish at 0"
        )
    s, place = worst(equations, newton.misfit, u)
    text = f"the equation of {equations.names[s]} is furthest from solved {place}"
    if jumps := [term.name for term in equations.sources.terms if term.has_jump]:
        text += f". If {jumps[0]} jumps as a species passes a level, smooth that with tanh"
    return text
