"""The default against finite volumes on the same cells: `python tests/random_ducts.py FIRST LAST`.

A problem fails if one of its numbers is further from the converged one than both 0.5 % and that of finite
volumes. The exit status is 1 if under 95 % pass.
"""

import argparse
import hashlib
import json
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import finite_volumes as fv
import leeward as lw

# As shares of a number's size: the error that always passes, and the change at which refinement stops.
ALLOWED, CONVERGED = 5e-3, 3e-4
# The ranges of the diffusion and of the width, in SI units; and the level that u is counted from.
MEDIA = {
    "solute": ((1e-10, 3e-9), (5e-5, 1e-2), 0.0),
    "gas": ((5e-6, 5e-5), (1e-3, 0.3), 0.0),
    "heat": ((1e-7, 3e-5), (1e-3, 0.1), 293.15),
    "aquifer": ((1e-8, 1e-5), (1, 50), 0.0),
}
CONDITIONS = {"value": lw.Value, "inflow": lw.Inflow, "flux": lw.Flux, "transfer": lw.Transfer}


@dataclass
class Patch:
    """`inside` on a box, and `outside` elsewhere. The box is a pair of limits for each of s and r."""

    outside: float
    inside: float
    box: tuple = ((-1e9, 1e9), (-1e9, 1e9))

    def __call__(self, s, r):
        (s0, s1), (r0, r1) = self.box
        return np.where((s0 < s) & (s < s1) & (r0 < r) & (r < r1), self.inside, self.outside)

    @property
    def jumps(self):
        return self.inside != self.outside


@dataclass
class Profile:
    """The speed a + b r + c r² below `top`, and 0 above it."""

    a: float
    b: float = 0.0
    c: float = 0.0
    top: float = 1e9

    def __call__(self, s, r):
        return (self.a + self.b * r + self.c * r * r) * (r < self.top)


@dataclass
class Case:
    """A duct for u − level, and its cells. `spelling` is how a user writes the coefficients."""

    duct: fv.Duct
    kind: str
    length: float
    width: float
    cells: tuple
    level: float
    spelling: str
    text: str

    def nodes(self):
        return np.linspace(0, self.length, self.cells[0] + 1), np.linspace(0, self.width, self.cells[1] + 1)


def draw(seed):
    rng = np.random.default_rng(seed)

    def pick(**odds):
        return str(rng.choice(list(odds), p=np.array([*odds.values()]) / sum(odds.values())))

    def between(least, most):
        return float(f"{np.exp(rng.uniform(np.log(least), np.log(most))):.3g}")

    def stretch(axis, on_lines):
        """A tenth to a half of an axis."""
        size, n = rng.uniform(0.1, 0.5), cells[axis]
        start = rng.uniform(0, 1 - size)
        if on_lines:
            start, size = np.floor(start * n) / n, np.ceil(size * n) / n
        return tuple(float(share * (length, width)[axis]) for share in (start, start + size))

    kind = pick(line=15, plane=65, pipe=15, slab=5)
    medium, flow = pick(**dict.fromkeys(MEDIA, 1)), pick(plug=35, parabolic=45, still=20)
    is_line, is_still, anywhere = kind == "line", flow == "still", (-1e9, 1e9)
    flow = "plug" if flow == "parabolic" and (is_line or medium == "aquifer") else flow
    k, width, level = between(*MEDIA[medium][0]), between(*MEDIA[medium][1]), MEDIA[medium][2]
    length = float(f"{width * between(1, 20 if is_still else 500):.3g}")
    cells = [int(n) for n in rng.integers(8, 17 if kind == "slab" else 41, 2)]
    if is_line:
        width, cells[1], speed = 1.0, 1, between(1, 1e4) * k / length
    else:
        # From a duct that mixes long before its end, to one whose wall layers stay thin.
        speed = max(between(0.3, 3000) * k * length / width**2, k / width)
    speed = 0.0 if is_still else float(f"{speed:.3g}")
    # The rate at which u is renewed, and a size for u.
    renewal, size = speed / length + k / (length if is_line else width) ** 2, between(1e-3, 100)
    size = between(5, 80) if level else size

    spelling = pick(numbers=55, regions=30, formulas=15)
    zone = "bed" if is_line else pick(bed=2, layer=2, block=1)
    box = [stretch(axis, spelling == "regions") for axis in (0, 1)]
    box = (anywhere if zone == "layer" else box[0], anywhere if zone == "bed" else box[1])
    top = 1e9
    if zone == "layer" and spelling != "numbers" and flow == "parabolic":
        # A coating, in which nothing flows.
        top = width - (box[1][1] - box[1][0])
        box = (anywhere, (top, 1e9))
    gap = min(top, width)
    if flow != "parabolic":
        profile = Profile(speed)
    elif kind == "pipe":
        profile = Profile(2 * speed, 0.0, -2 * speed / gap**2, top)
    else:
        profile = Profile(0.0, 6 * speed / gap, -6 * speed / gap**2, top)

    def coefficient(value):
        """Everywhere, or in the zone alone."""
        return Patch(value * (spelling == "numbers" or rng.random() < 0.3), value, box)

    has_patches = not is_line and rng.random() < 0.5

    def on_side(axis, value):
        """The value on all of a side that runs along this axis, or on a part of it."""
        if not has_patches or rng.random() < 0.35:
            return Patch(value, value)
        part = stretch(axis, rng.random() < 0.5)
        return Patch(0.0, value, (anywhere, part) if axis else (part, anywhere))

    feed, sides = size * (rng.random() < 0.7), {}
    sides["inlet"] = ("value" if is_still else pick(value=1, inflow=1), on_side(1, feed))
    if rng.random() < (0.5 if is_still else 0.2):
        sides["outlet"] = ("value", Patch(0.0, 0.0))
    for wall in [] if is_line else ["roof"] if kind == "pipe" or rng.random() < 0.6 else ["roof", "floor"]:
        law = pick(value=35, transfer=35, flux=15, closed=15)
        ambient = between(0.3, 3) * size * (rng.random() < (0.2 if feed else 0.8))
        if law == "value":
            sides[wall] = (law, on_side(0, ambient))
        elif law == "transfer":
            sides[wall] = (law, on_side(0, between(0.1, 1000) * k / width), Patch(ambient, ambient))
        elif law == "flux":
            sides[wall] = (law, on_side(0, between(0.1, 3) * size * (k * renewal) ** 0.5))

    is_driven = any(data[-1].inside for _, *data in sides.values())
    has_source = rng.random() < 0.25 or not is_driven
    is_uniform = len(sides) == 1 and not has_source and not sides["inlet"][1].jumps
    rate = between(0.1, 1000 if is_still else 30) * renewal * (rng.random() < 0.4 or is_uniform)
    made = size * (renewal + rate) * has_source
    diffusion = Patch(k, k) if spelling == "numbers" else Patch(k, k * between(0.01, 100), box)
    reaction, source = coefficient(rate), coefficient(made)
    duct = fv.Duct(profile, diffusion, reaction, source, sides, kind == "pipe")

    words = [f"{medium} {kind} {length:g}" + f" × {width:g}" * (not is_line) + f" m, {cells[0]} × {cells[1]}"]
    words += [f"{flow} {speed:g}", f"k {k:g}"] + [f"c {rate:.3g}"] * bool(rate) + ["source"] * has_source
    if spelling != "numbers":
        words += [f"{'coating' if top < width else zone} by {spelling} with {diffusion.inside / k:.2g} k"]
    for side, (law, *data) in sides.items():
        numbers = " ".join(f"{each.inside:.3g}" + " patch" * each.jumps for each in data)
        words += [f"{side} {law} {numbers}"]
    return Case(duct, kind, length, width, tuple(cells), 0.0 if rate else level, spelling, ", ".join(words))


def wall_of(case):
    """A wall whose flux is finite and not given; failing that, the inlet of a still medium or a line."""
    sides = case.duct.sides
    ends = {"inlet": 0.0, "outlet": case.length, "floor": 0.0, "roof": case.width}

    def clashes(side, other):
        if fv.SIDES[side][0] == fv.SIDES[other][0] or sides[other][0] != "value":
            return False
        corner = [ends[each] for each in sorted((side, other), key=fv.SIDES.get)]
        # Just inside, since a patch may end in the corner.
        corner = np.clip(corner, 1e-9 * case.width, (1 - 1e-9) * np.array([case.length, case.width]))
        return sides[side][1](*corner) != sides[other][1](*corner)

    is_still = case.duct.speed == Profile(0.0)
    for side in ["roof", "floor"] + ["inlet"] * (is_still or case.kind == "line"):
        law, *data = sides.get(side, ["closed"])
        if law == "transfer" or (
            law == "value" and not data[0].jumps and not any(clashes(side, other) for other in sides)
        ):
            return side
    return None


def converged(case):
    """For each number that counts: its limit, its size, and its last change as a share of that."""
    duct, wall = case.duct, wall_of(case)
    patches = [
        duct.diffusion,
        duct.reaction,
        duct.source,
        *(p for _, *data in duct.sides.values() for p in data),
    ]
    breaks = []
    for axis, end in enumerate((case.length, case.width)):
        shares = {round(limit / end, 9) for patch in patches if patch.jumps for limit in patch.box[axis]}
        breaks.append([end * share for share in (0, *sorted(x for x in shares if 0 < x < 1), 1)])
    for numbers, changes, answer in fv.refinements(duct, *breaks[: 1 if case.kind == "line" else 2]):
        # A number that nearly vanishes is measured by the others of its kind.
        sizes = {"amount": np.abs(answer.u * answer.volumes).sum()}
        if answer.flows.any() and "outlet" not in duct.sides:
            sizes["bulk"] = max(abs(numbers["bulk"]), 0.1 * sizes["amount"] / answer.volumes.sum())
        if wall:
            largest = max(abs(numbers[side]) for side in fv.SIDES)
            sizes[wall] = max(np.abs(answer.inflows[wall]).sum(), 0.01 * largest)
        found = {name: (numbers[name], size, changes[name] / size) for name, size in sizes.items()}
        if max(change for *_, change in found.values()) < CONVERGED / (100 if case.kind == "line" else 1):
            break
    return found


def stated(case):
    """The problem as a user writes it, and Leeward's names for the sides. A slab is a plane with a depth."""
    duct, constants, dim = case.duct, {}, {"line": 1, "slab": 3}.get(case.kind, 2)
    s, r = "yx" if duct.is_pipe else "xy"
    names = ["bottom", "top", "left", "right"] if duct.is_pipe else ["left", "right", "bottom", "top"]
    names = dict(zip(fv.SIDES, names, strict=True))

    def named(value):
        """Formulas of one shape share their compiled forms, whatever the signs of their numbers."""
        constants[name := f"n{len(constants)}"] = value
        return name

    def within(box, axes, spell=named):
        return "*".join(f"({spell(box[i][0])} < {(s, r)[i]} < {spell(box[i][1])})" for i in axes)

    def formula(patch, axes, level=0.0):
        outside, jump = named(level + patch.outside), named(patch.inside - patch.outside)
        return f"{outside} + {jump}*{within(patch.box, axes)}"

    def coefficient(patch):
        if case.spelling == "regions":
            return {"zone": patch.inside, "default": patch.outside}
        return formula(patch, range(min(dim, 2))) if case.spelling == "formulas" else patch.inside

    boundary = {}
    for side, (law, *data) in duct.sides.items():
        levels = [0.0] * (len(data) - 1) + [case.level * (law != "flux")]
        boundary[names[side]] = CONDITIONS[law](
            *(
                formula(patch, [1 - fv.SIDES[side][0]], level) if patch.jumps else level + patch.inside
                for patch, level in zip(data, levels, strict=True)
            )
        )
    b = duct.speed
    speed = f"({named(b.a)} + {named(b.b)}*{r} + {named(b.c)}*{r}**2)" if b.c else b.a
    speed = f"{speed}*({r} < {named(b.top)})" if b.top < case.width else speed
    nodes = [*case.nodes(), np.linspace(0, 1, 9) * case.width][:dim]
    regions = {"zone": within(duct.diffusion.box, range(min(dim, 2)), repr)}
    domain = lw.grid(
        *(nodes[::-1] if duct.is_pipe else nodes),
        symmetry="cylindrical" if duct.is_pipe else None,
        regions=regions if case.spelling == "regions" else None,
    )
    terms = {name: coefficient(getattr(duct, name)) for name in ("diffusion", "reaction", "source")}
    velocity = [0, speed] if duct.is_pipe else [speed, 0, 0][:dim]
    return lw.Problem(domain, velocity=velocity, boundary=boundary, constants=constants, **terms), names


def by_default(case, wanted):
    """Leeward's numbers, for u − level and a unit of depth."""
    problem, names = stated(case)
    solution, depth = lw.solve(problem), case.width if case.kind == "slab" else 1

    def number(name):
        if name == "bulk":
            return solution.bulk(over=names["outlet"]) - case.level
        if name == "amount":
            section = np.pi * case.width**2 if case.duct.is_pipe else case.width
            return solution.integral() / depth - case.level * case.length * section
        return solution.flux(names[name]) / depth - case.level * case.duct.speed.a * (name == "inlet")

    return {name: number(name) for name in wanted}


def limits_of(case, cache):
    """`converged`, through a file with a line for each problem."""
    key = hashlib.sha256(repr(case).encode()).hexdigest()[:16]
    known = dict(map(json.loads, cache.read_text().splitlines())) if cache and cache.exists() else {}
    if key not in known:
        known[key] = converged(case)
        if cache:
            with cache.open("a") as file:
                print(json.dumps([key, known[key]]), file=file)
    return known[key]


def trial(case, limits):
    """For each number, the errors of the default and of finite volumes, and the doubt about its limit."""
    answers = by_default(case, limits), fv.solve(case.duct, *case.nodes()).numbers()
    return {
        name: (*((each[name] - limit) / size for each in answers), doubt)
        for name, (limit, size, doubt) in limits.items()
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int)
    parser.add_argument("last", type=int, help="the last seed, which is included")
    parser.add_argument("--cache", type=Path, help="a file that keeps the converged answers")
    parser.add_argument("--all", action="store_true", help="print the problems that pass too")
    options = parser.parse_args()
    seeds, failures, most_doubt = range(options.first, options.last + 1), {}, 0.0
    for seed in seeds:
        case = draw(seed)
        try:
            errors = trial(case, limits_of(case, options.cache))
        except (lw.InputError, lw.SolveError) as error:
            failures[seed] = np.inf
            print(f"{seed} FAILS: {error} | {case.text}", flush=True)
            continue
        most_doubt = max(most_doubt, *(doubt for *_, doubt in errors.values()))
        bad = {name: abs(e[0]) for name, e in errors.items() if not abs(e[0]) <= max(abs(e[1]), ALLOWED)}
        if bad:
            failures[seed] = max(bad.values())
        if shown := errors if options.all else bad:
            told = (
                f"{n} {errors[n][0]:+.2%} (volumes {errors[n][1]:+.2%}, ±{errors[n][2]:.2%})" for n in shown
            )
            print(f"{seed} {'FAILS' if bad else 'passes'}: {', '.join(told)} | {case.text}", flush=True)
    share, worst = 1 - len(failures) / len(seeds), sorted(failures, key=failures.get, reverse=True)[:5]
    print(f"{share:.1%} of {len(seeds)} pass; the limits last changed by at most {most_doubt:.3%}")
    print("the worst:", ", ".join(f"seed {seed} by {failures[seed]:.1%}" for seed in worst) or "none")
    return share < 0.95


if __name__ == "__main__":
    sys.exit(main())
