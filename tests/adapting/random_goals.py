"""Seeded problems with one number whose value is known, at Péclet numbers from 1 to 1e8.

`python random_goals.py FIRST LAST` asks for an accuracy; with `given` after it, the meshes are random ones.
"""

import sys

import numpy as np
from scipy.integrate import quad, solve_bvp
from scipy.special import erf, gamma, k0e

import leeward as lw

SIDES = ("left", "right", "bottom", "top")


def between(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def mixing(rng, square):
    k, angle, start, x = (
        between(rng, 1e-8, 1e-5),
        rng.uniform(0, 0.5),
        rng.uniform(0.1, 0.35),
        rng.uniform(0.4, 0.95),
    )
    cos, sin = np.cos(angle), np.sin(angle)
    sides = {"left": lw.Value(f"y > {start}"), "bottom": lw.Inflow(0)}
    width = np.sqrt(4 * k * x / cos)
    exact = width / cos * quad(lambda s: (1 - erf(s) ** 2) / 4, -8, 8)[0]
    problem = lw.Problem(square, velocity=(cos, sin), diffusion=k, boundary=sides)
    return problem, lambda s: s.integral("u*(1 - u)", over={"x": x}), exact


def _plume(rng):
    k, angle = between(rng, 1e-7, 1), rng.uniform(0.2, 1.3)
    b, source, way = (
        np.array([np.cos(angle), np.sin(angle)]),
        rng.uniform(0.1, 0.25, 2),
        rng.uniform(0.3, 0.6),
    )
    well = source + way * b + rng.uniform(-1, 1) * min(2.5 * np.sqrt(2 * k * way), 0.1) * b[::-1] * [-1, 1]

    def field(x, decay):
        gap, speed = np.asarray(x)[:2].T - source, np.sqrt(1 + 4 * k * decay)
        r = np.linalg.norm(gap, axis=-1)
        return k0e(r * speed / (2 * k)) * np.exp((gap @ b - r * speed) / (2 * k)) / (2 * np.pi * k)

    return {"velocity": tuple(b), "diffusion": k}, tuple(source), well, field


def _sides(data, exact):
    return (
        dict.fromkeys(SIDES, lw.Value(exact))
        if data["diffusion"] > 1e-3
        else dict.fromkeys(SIDES[::2], lw.Inflow(0))
    )


def plume(rng, square):
    (data, source, well, field), decay = _plume(rng), rng.uniform(0, 3)
    sides = _sides(data, lambda x: field(x, decay))
    problem = lw.Problem(square, reaction=decay, boundary=sides, point_sources=[(source, 1)], **data)
    return problem, lambda s: s.at([well]), field(well, decay)


def daughter(rng, square):
    (data, source, well, field), rate = _plume(rng), rng.uniform(0.3, 3)
    species = {
        "A": lw.Problem(
            square, boundary=_sides(data, lambda x: field(x, rate)), point_sources=[(source, 1)], **data
        ),
        "B": lw.Problem(square, boundary=_sides(data, lambda x: field(x, 0) - field(x, rate)), **data),
    }
    system = lw.System(species, [("A -> B", f"{rate}*A")])
    return system, lambda s: s["B"].at([well]), field(well, 0) - field(well, rate)


def wall(rng, square):
    k, shear = between(rng, 1e-9, 1e-6), between(rng, 0.3, 3)
    sides = {"left": lw.Inflow(f"{rng.choice([0, 10])}*(y > 0.6)"), "bottom": lw.Value(1)}
    exact = 1.5 * (shear * k * k / 9) ** (1 / 3) / gamma(4 / 3)
    problem = lw.Problem(square, velocity=(f"{shear}*y", 0), diffusion=k, boundary=sides)
    return problem, lambda s: s.flux("bottom"), exact


def outflow(rng, square):
    """Eriksson and Johnson's layer."""
    k, n, x = between(rng, 1e-8, 1), int(rng.integers(1, 4)), rng.uniform(0.2, 0.7)
    root = np.sqrt(1 + (2 * k * n * np.pi) ** 2)
    slow, fast = -2 * k * (n * np.pi) ** 2 / (1 + root), (1 + root) / (2 * k)
    along = (np.exp(slow * x) - np.exp(slow + fast * (x - 1))) / (1 - np.exp(slow - fast))
    sides = dict.fromkeys(SIDES, lw.Value(0)) | {"left": lw.Value(f"sin({n}*pi*y)")}
    problem = lw.Problem(square, velocity=(1, 0), diffusion=k, boundary=sides)
    if rng.random() < 0.5:
        return problem, lambda s: s.at([(x, 0.4 / n)]), along * np.sin(0.4 * np.pi)
    return problem, lambda s: s.mean("u**2", over={"x": x}), along**2 / 2


def reactor(rng, square):
    k, rate, order = between(rng, 1e-3, 1), between(rng, 0.3, 30), rng.choice([1.5, 2, 3])
    x = 1 - np.linspace(1, 0, 400) ** 2
    found = solve_bvp(
        lambda x, u: [(u[0] - u[1]) / k, -rate * np.abs(u[0]) ** order],
        lambda first, last: [first[1] - 1, last[0] - last[1]],
        x,
        np.tile((1 + (order - 1) * rate * x) ** (1 / (1 - order)), (2, 1)),
        tol=1e-7,
        max_nodes=100_000,
    )
    assert found.success
    data = {"diffusion": k, "source": f"-{rate}*u**{order}", "boundary": {"left": lw.Inflow(1)}}
    return lw.Problem(square, velocity=(1, 0), **data), lambda s: s.bulk(over="right"), found.y[0, -1]


def kirchhoff(rng, square):
    a, (x, y) = rng.uniform(1, 4), rng.uniform(0.2, 0.9, 2)
    sides = dict.fromkeys(SIDES, lw.Value(0)) | {"top": lw.Value(f"log(1 + {np.expm1(a)}*sin(pi*x))/{a}")}
    problem = lw.Problem(square, diffusion=f"exp({a}*u)", boundary=sides)
    if rng.random() < 0.5:
        return problem, lambda s: s.flux("bottom"), -2 * np.expm1(a) / (a * np.sinh(np.pi))
    exact = np.log1p(np.expm1(a) * np.sin(np.pi * x) * np.sinh(np.pi * y) / np.sinh(np.pi)) / a
    return problem, lambda s: s.at([(x, y)]), exact


KINDS = [mixing, plume, daughter, wall, outflow, reactor, mixing, plume, kirchhoff]


def tried(seed, is_given=False):
    """The true error, the estimate and the accuracy as shares of the value, and the result."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    accuracy, cells = between(rng, 0.003, 0.03), int(between(rng, 8, 64)) if is_given else 10
    square = lw.rectangle((0, 0), (1, 1), cells, shape=rng.choice(["triangle", "quadrilateral"]))
    problem, number, exact = kind(rng, square)
    result = lw.solve(problem, quantities={"number": number}, accuracy=None if is_given else accuracy)
    result = result["A"] if isinstance(problem, lw.System) else result
    return (
        abs(result.quantities["number"] / exact - 1),
        result.errors["number"] / abs(exact),
        accuracy,
        result,
    )


if __name__ == "__main__":
    given, rows = sys.argv[3:] == ["given"], []
    for seed in range(*map(int, sys.argv[1:3])):
        *row, result = tried(seed, given)
        rows.append(row)
        name, shares = KINDS[seed % len(KINDS)].__name__, " ".join(f"{each:.2e}" for each in row)
        print(
            seed,
            name,
            shares,
            result.unknowns,
            len(result.levels),
            [note[:60] for note in result.notes],
            flush=True,
        )
    true, estimate, accuracy = np.transpose(rows)
    if given:
        print(f"within a factor of 3: {np.mean(np.abs(np.log(estimate / true)) < np.log(3)):.1%}")
        print(f"under a tenth of an error above 1 %: {np.sum((estimate < true / 10) & (true > 0.01))}")
    else:
        print(f"within it: {np.mean(true <= accuracy):.1%}; at worst {(true / accuracy).max():.2f} times it")
