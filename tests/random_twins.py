"""One equation, written in several ways: `python tests/random_twins.py FIRST COUNT`."""

import sys

import numpy as np

import leeward as lw

# The share of the range by which each other spelling may differ.
ALLOWED = {"source": 1e-6, "stored": 1e-6, "nonlinear": 1e-3}


def spellings(seed):
    """The problems by spelling, and the options of `evolve`; None if steady."""
    rng = np.random.default_rng(seed)
    dim, in_time, regions = 1 + seed % 3, seed // 3 % 2, {"bed": f"x > {rng.uniform(0.3, 0.7)}"}
    if dim == 1:
        domain = lw.interval(0, 1, int(rng.integers(10, 60)), regions=regions)
    elif dim == 2:
        shape = rng.choice(["triangle", "quadrilateral"])
        domain = lw.rectangle(
            (0, 0), (1, 1), tuple(rng.integers(8, 20, 2).tolist()), shape=shape, regions=regions
        )
    else:
        domain = lw.box((0, 0, 0), (1, 1, 1), int(rng.integers(4, 7)), regions=regions)
    across, level = "y" if dim > 1 else "0.5", rng.choice([0, 0, 1, -0.5])
    fed = f"{level} + {rng.uniform(0.2, 0.6)}*({across} > {rng.uniform(0.1, 0.4)}) + 0.5*({across} > 0.7)"
    boundary = {"left": rng.choice([lw.Value, lw.Inflow])(fed)}
    boundary |= {"bottom": lw.Inflow(level)} if dim > 1 else {}
    boundary |= rng.choice([{}, {}, {"right": lw.Value(level)}, {"right": lw.Transfer(rng.random(), level)}])
    shared = {
        "velocity": [1, rng.uniform(0, 0.8), 0][:dim],
        "diffusion": 10 ** rng.uniform(-7, -1),
        "boundary": boundary,
        "form": rng.choice(["advective", "conservative"]),
    }
    size, s = 10 ** rng.uniform(-2, 2.5) * (rng.random() < 0.85), 10 ** rng.uniform(-1, 1)

    def piecewise(kind, value):
        """On the bed and elsewhere."""
        return [(value,) * 2, (f"{value}*(1 + x**2)",) * 2, (value, 0.1 * value)][kind]

    def stated(parts, text):
        texts = [text.format(each) for each in parts]
        return texts[0] if texts[0] == texts[1] else dict(zip(("bed", "default"), texts, strict=True))

    c, capacity = piecewise(rng.integers(3), size), piecewise(rng.integers(3), s)
    f = rng.choice(["0", "0", "0.3", "(0.3 < x < 0.5)"])
    plain = {"reaction": stated(c, "{}"), "source": f, "capacity": stated(capacity, "{}")}
    rated = plain | {"reaction": 0, "source": stated(c, f + " - {}*u")}
    problems = {
        "plain": plain,
        "source": rated,
        "stored": plain | {"capacity": None, "stored": stated(capacity, "{}*u")},
        "nonlinear": rng.choice(
            [
                plain | {"source": f + " - 1e-12*u**2"},
                rated | {"source": stated(c, f + " - {}*u - 1e-12*u**2")},
            ]
        ),
    }
    options = {
        "initial": rng.choice([str(level), f"{level} + 0.7*(0.2 < x < 0.45)"]),
        "end": s * rng.uniform(0.2, 1.5),
    }
    return {
        name: lw.Problem(domain, **shared, **own) for name, own in problems.items()
    }, options if in_time else None


def trial(seed):
    """How far each spelling is from the plain one, as a share of the range; and the schemes taken."""
    (problems, options), answers, schemes = spellings(seed), {}, set()
    for name, problem in problems.items():
        run = options and lw.evolve(problem, **options)
        answers[name] = (run.run() if run else lw.solve(problem)).u.x.array
        schemes.add(run and run.scheme)
    plain = answers.pop("plain")
    # The range of a uniform answer is round-off.
    scale = max(np.ptp(plain), 1e-6 * np.abs(plain).max()) or 1
    return {name: np.abs(u - plain).max() / scale for name, u in answers.items()}, schemes


if __name__ == "__main__":
    worst, failed = dict.fromkeys(ALLOWED, 0.0), 0
    for seed in range(int(sys.argv[1]), int(sys.argv[1]) + int(sys.argv[2])):
        apart, schemes = trial(seed)
        worst = {name: max(worst[name], apart[name]) for name in worst}
        if len(schemes) > 1 or any(apart[name] > most for name, most in ALLOWED.items()):
            failed += 1
            print(seed, apart, schemes, flush=True)
    print(f"{failed} failed; the worst: {worst}")
    sys.exit(bool(failed))
