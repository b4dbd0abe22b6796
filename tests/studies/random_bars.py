"""Cases with exact quantities. As a program, it scores the bars of `converge` on random ones."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.integrate import quad
from scipy.special import erf, i0, i1

import leeward as lw


def case(mesh, equation, boundary, points, rest="", **quantities):
    named = ", ".join(f"p{n} = {point}" for n, point in enumerate(points))
    listed = "\n".join(f"{name} = {{ {entry} }}" for name, entry in quantities.items())
    return (
        f"mesh = {{ {mesh} }}\nequation = {{ {equation} }}\nboundary = {{ {boundary} }}\n{rest}\n"
        f"[output]\npoints = {{ {named} }}\n[output.quantities]\n{listed}\n"
    )


def reactor(k, c, cells, degree=1):
    def u(x):
        return float(lw.exact.danckwerts(x, velocity=1, diffusion=k, reaction=c))

    text = case(
        f"interval = [0, 1], cells = {cells}",
        f"velocity = 1, diffusion = {k}, reaction = {c}",
        "left.inflow = 1",
        [0, 0.37, 1],
        f"method.degree = {degree}",
        square="integral = 'u**2'",
    )
    return text, [u(0), u(0.37), u(1), quad(lambda x: u(x) ** 2, 0, 1)[0]]


def outflow_layer(k, cells):
    text = case(
        f"interval = [0, 1], cells = {cells}",
        f"velocity = 1, diffusion = {k}, source = 1",
        "left.value = 0, right.value = 0",
        [1 - 1.3 * k],
        content="integral = 'u'",
        top="max = 'u'",
    )
    return text, [1 - 1.3 * k - np.exp(-1.3), 0.5 - k, 1 + k * np.log(k) - k]


def pellet(modulus):
    text = case(
        "interval = [0, 1], cells = 10, symmetry = 'cylindrical'",
        f"diffusion = 1, reaction = {modulus**2}",
        "right.value = 1",
        [0.93],
        mean="mean = 'u'",
    )
    return text, [i0(0.93 * modulus) / i0(modulus), 2 * i1(modulus) / (modulus * i0(modulus))]


def wall_layer(k, shape):
    """Eriksson and Johnson's problem."""

    def u(x, y):
        return float(lw.exact.eriksson_johnson(x, y, diffusion=k))

    text = case(
        f"rectangle = [[0, 0], [1, 1]], cells = 10, shape = '{shape}'",
        f"velocity = [1, 0], diffusion = {k}",
        "left.value = 'sin(pi*y)', right.value = 0, top.value = 0, bottom.value = 0",
        [[0.5, 0.5], [0.83, 0.27]],
        content="integral = 'u'",
        section="mean = 'u', over = { x = 0.45 }",
    )
    content = quad(u, 0, 1, (0.5,), points=[1 - 10 * k, 1 - k])[0]
    return text, [u(0.5, 0.5), u(0.83, 0.27), 2 / np.pi * content, 2 / np.pi * u(0.45, 0.5)]


def slanted_layer(k, shape):
    """Diffusion across the flow alone, so that the error function is exact."""
    formula = f"erf((0.8*y - 0.6*x - 0.1) / sqrt(4*{k}*(0.8*x + 0.6*y + 0.05)))"

    def u(x, y):
        return eval(formula, {"erf": erf, "sqrt": np.sqrt, "x": x, "y": y})

    text = case(
        f"rectangle = [[0, 0], [1, 1]], cells = 12, shape = '{shape}'",
        f"velocity = [0.8, 0.6], diffusion = [[{0.36 * k}, {-0.48 * k}], [{-0.48 * k}, {0.64 * k}]]",
        ", ".join(f"{side}.value = '{formula}'" for side in ("left", "bottom", "top", "right")),
        [[0.5, 0.55]],
        unmixed="mean = 'u**2', over = { x = 0.7 }",
    )
    return text, [u(0.5, 0.55), quad(lambda y: u(0.7, y) ** 2, 0, 1, points=[0.65])[0]]


def breakthrough(k, cells, settings=""):
    def u(x):
        return float(lw.exact.ogata_banks(x, 0.4, velocity=1, diffusion=k))

    text = case(
        f"interval = [0, 1], cells = {cells}",
        f"velocity = 1, diffusion = {k}",
        "left.value = 1",
        [0.33, 0.45],
        f"[time]\nend = 0.4\n{settings}",
        content="integral = 'u'",
    )
    return text, [u(0.33), u(0.45), quad(u, 0, 1, points=[0.4])[0]]


def judged(problems, folder, levels=3):
    """For each quantity: the true error, the bar, and whether it is said to converge."""
    rows = []
    for text, exact in problems:
        (folder / "case.toml").write_text(text)
        found = lw.converge(folder / "case.toml", levels=levels)["quantities"].values()
        rows += [
            (abs(q["values"][-1] - true), q["error"], q["converging"])
            for q, true in zip(found, exact, strict=True)
        ]
    return np.array(rows).T


def drawn(random):
    def between(low, high):
        return float(f"{10 ** random.uniform(low, high):.3g}")

    shape = random.choice(["triangle", "quadrilateral"])
    return [
        reactor(between(-2.5, 0), between(-0.5, 1), random.integers(6, 40), random.integers(1, 3)),
        outflow_layer(between(-4, -1.4), random.integers(10, 100)),
        pellet(between(0, 2)),
        wall_layer(between(-3, -1.05), shape),
        slanted_layer(between(-4.5, -1.5), shape),
        breakthrough(between(-3, -2), random.integers(20, 80)),
    ]


if __name__ == "__main__":
    random = np.random.default_rng(int(sys.argv[1]) if sys.argv[1:] else 1)
    with tempfile.TemporaryDirectory() as folder:
        true, bars, converging = judged([each for _ in range(20) for each in drawn(random)], Path(folder))
    print(f"{len(true)} quantities; {np.mean(true <= bars):.1%} within the bar")
    print(f"median of bar over error {np.median(bars / true):.2g}; {np.mean(1 - converging):.1%} flagged")
    print(f"{np.sum(true > bars)} misses, of which {np.sum(converging[true > bars]):.0f} were not flagged")
