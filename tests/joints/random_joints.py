"""Random problems with interfaces, surfaces, and data that names the species.

`python tests/joints/random_joints.py 0 200` solves those seeds on 1 and 3 ranks, and prints what falls short.
"""

import sys
import time

import numpy as np

import leeward as lw
from support import on_ranks

SIGMA = 5.670374419e-8
KINDS = ("membrane", "furnace", "degenerate", "sensor", "coating")


def spread(rng, low, high):
    return float(10 ** rng.uniform(np.log10(low), np.log10(high)))


def layered(rng):
    """A domain with the regions a and b, its size, and the axis across which they lie."""
    dim, size = rng.choice([1, 2, 2, 2, 3]), spread(rng, 1e-4, 10)
    axis, share = rng.integers(min(dim, 2)), rng.choice([0.25, 0.5, 0.75])
    inside = f"{'xy'[axis]} < {share * size}"
    if dim == 2 and rng.random() < 0.25:
        inside += f" and {'yx'[axis]} < {0.5 * size}"
    options = {"regions": {"a": inside, "b": f"not ({inside})"}}
    if dim == 1:
        symmetry = rng.choice([None, None, "spherical"])
        return (
            lw.interval(
                size / 8 * bool(symmetry), size, 28 if symmetry else 32, symmetry=symmetry, **options
            ),
            size,
            axis,
        )
    if dim == 3:
        return lw.box((0, 0, 0), (size, size, size / 2), (8, 4, 2), **options), size, axis
    shape = rng.choice(["triangle", "quadrilateral"])
    return lw.rectangle((0, 0), (size, size), (16, 12), shape=shape, **options), size, axis


def joint(rng, law=None):
    conductance = spread(rng, 1e-12, 1e12) if rng.random() < 0.8 else None
    if conductance and law and rng.random() < 0.4:
        conductance = f"{conductance}*({law})"
    partition = spread(rng, 1e-4, 1e4) if rng.random() < 0.7 else 1
    return lw.Interface(["a", "b"], conductance=conductance, partition=partition)


def flow(rng, domain, speed):
    """Along x, and so along the joint or through it."""
    return None if domain.symmetry or rng.random() < 0.3 else [speed, 0, 0][: domain.dim]


def membrane(rng, domain, size):
    k = spread(rng, 1e-10, 1e-3)
    inlet, speed = rng.choice([lw.Value, lw.Inflow]), k / size * spread(rng, 0.1, 1e4)
    velocity = flow(rng, domain, speed)
    problem = lw.Problem(
        domain,
        velocity=velocity,
        diffusion={"a": k, "b": k * spread(rng, 1e-3, 1e2)},
        reaction=k / size**2 * spread(rng, 1e-2, 1e2) * rng.integers(2),
        interfaces={"joint": joint(rng, "1 + u**2")},
        boundary={"left": (inlet if velocity else lw.Value)({"a": 1, "b": 0}), "right": lw.Value(0)},
    )
    return {"u": problem}, [], size / (k / size + speed * bool(velocity)), {"u": 0}


def furnace(rng, domain, size):
    hot, cold = spread(rng, 3, 3000), spread(rng, 3, 3000)
    k, radiating = (
        spread(rng, 0.01, 400),
        lambda to: lw.Flux(f"{rng.uniform(0.05, 1) * SIGMA}*({to}**4 - u**4)"),
    )
    left = [lw.Value(hot), radiating(hot), lw.Flux(SIGMA * hot**4)][rng.integers(3)]
    gap = f"{SIGMA}*4*u**3" if rng.random() < 0.3 else spread(rng, 1, 1e12)
    problem = lw.Problem(
        domain,
        diffusion={"a": f"{k}*(1 + u/{spread(rng, 100, 3000)})", "b": k * spread(rng, 1e-2, 1e2)},
        capacity=2e6,
        interfaces={"joint": lw.Interface(["a", "b"], conductance=gap)},
        boundary={"left": left, "right": radiating(cold)},
    )
    return {"u": problem}, [], 2e6 * size**2 / k, {"u": spread(rng, 3, 3000)}


def degenerate(rng, domain, size):
    k, power = spread(rng, 1e-9, 1), rng.choice([0.5, 1, 2, 3])
    speed, level = k / size * spread(rng, 0.1, 100), spread(rng, 1e-3, 1e3)
    problem = lw.Problem(
        domain,
        velocity=flow(rng, domain, speed),
        diffusion=f"{k}*(u/{level})**{power}",
        reaction=k / size**2 * spread(rng, 1e-2, 10) * rng.integers(2),
        interfaces={"joint": joint(rng)} if rng.random() < 0.4 else None,
        boundary={"left": lw.Value({"a": level, "b": 0}), "right": lw.Value(0)},
    )
    return {"u": problem}, [], size**2 / k / 10, {"u": 0}


def sensor(rng, domain, size):
    k, sites = spread(rng, 1e-11, 1e-8), size * spread(rng, 1e-3, 10)
    velocity, on = (
        flow(rng, domain, k / size * spread(rng, 0.1, 1e3)),
        rng.choice(["joint", "right", "bottom"][: 1 + domain.dim]),
    )
    interfaces, binding = {"joint": joint(rng)}, k / size / sites * spread(rng, 1e-2, 1e4)
    species = {
        "A": lw.Problem(
            domain,
            velocity=velocity,
            diffusion=k,
            interfaces=interfaces,
            boundary={"left": lw.Value({"a": 1, "b": 0}), "right": lw.Transfer(k / size)},
        ),
        "S": lw.Problem(domain, on=str(on), interfaces=interfaces, diffusion=k * rng.integers(2) / 100),
    }
    rate = f"{binding}*(A*({sites} - S) - {spread(rng, 1e-3, 10)}*S)"
    return species, [("A -> S", rate, str(on))], size**2 / k / 5, {"A": 0, "S": 0}


def coating(rng, domain, size):
    k, names = spread(rng, 1e-10, 1e-4), ["A", "B"]
    rate = k / size**2 * spread(rng, 0.1, 1e4)
    species = {
        "A": lw.Problem(
            domain,
            diffusion={"a": k, "b": f"{k}*exp(-B)"},
            interfaces={"joint": joint(rng, "1/(1 + B)")},
            boundary={"left": lw.Value({"a": 1, "b": 0}), "right": lw.Transfer(f"{k / size}*(1 + A)", 0)},
            species=names,
        ),
        "B": lw.Problem(
            domain, regions=["b"], diffusion=k * rng.integers(2) / 10, reaction=rate / 10, species=names
        ),
    }
    return species, [("A -> B", f"{rate}*A*(2 - B)")], size**2 / k, {"A": 0, "B": 0}


def outcome(seed):
    """For each species: its least value and its remainder, as shares, and its values at some points."""
    rng, began = np.random.default_rng(seed), time.perf_counter()
    domain, size, _ = layered(rng)
    species, reactions, duration, initial = globals()[KINDS[seed % len(KINDS)]](rng, domain, size)
    system, is_steady = lw.System(species, reactions), rng.random() < 0.6
    result = lw.solve(system) if is_steady else lw.evolve(system, initial=initial, end=duration).run()
    found = {"seconds": time.perf_counter() - began, "is_steady": is_steady, "notes": result.notes}
    balances = [state.balance for state in result.values()]
    terms = [
        term
        for each in balances
        for term in (*each.inflow.values(), each.source, each.reaction, each.storage)
    ]
    # Behind a shut interface, all fluxes are the round-off of what diffusion could carry.
    first = next(iter(result.values()))
    terms.append(1e-5 * first.max * first.integral("1") * (1 / duration if is_steady else 1))
    if KINDS[seed % len(KINDS)] == "furnace":
        # What a wall emits and what it absorbs cancel in its inflow.
        terms.append(SIGMA * result["u"].integral("u**4", over="right") * (1 if is_steady else duration))
    for name, state in result.items():
        balance, size = state.balance, max(state.max, 1e-300)
        numbers = [state.min / size, state.mean() / size, state.deviation() / size, np.log(size)]
        found[name] = numbers[0], abs(balance.remainder) / (np.abs(terms).max() or 1), np.array(numbers)
    return found


def outcomes(seeds):
    found = []
    for seed in seeds:
        try:
            found.append(outcome(seed))
        except (lw.InputError, lw.SolveError) as error:
            found.append(str(error))
    return found


def shortfalls(alone, shared=None):
    """Of one seed's outcome, and that on several ranks."""
    if failure := next((each for each in (alone, shared) if isinstance(each, str)), None):
        return [failure]
    found = []
    for name in alone.keys() - {"seconds", "is_steady", "notes"}:
        for least, remainder, numbers in (each[name] for each in (alone, shared) if each):
            found += [f"{name} falls to {least:.1e}"] * bool(least < -1e-9)
            found += [f"{name} has the remainder {remainder:.1e}"] * bool(remainder > 1e-9)
            if (gap := np.abs(numbers - alone[name][2]).max()) > 1e-7:
                found.append(f"{name} differs by {gap:.1e}")
    return found


if __name__ == "__main__":
    first, last, ranks = *map(int, sys.argv[1:3]), int((sys.argv[3:] or [3])[0])
    for start in range(first, last, 10):
        seeds = list(range(start, min(start + 10, last)))
        shared = on_ranks(ranks, outcomes, seeds, timeout=1200) if ranks > 1 else [None] * len(seeds)
        for seed, *both in zip(seeds, outcomes(seeds), shared, strict=True):
            if found := shortfalls(*both):
                print(seed, KINDS[seed % len(KINDS)], *found, sep="; ", flush=True)
