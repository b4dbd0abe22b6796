"""Runs in 1D with known solutions, in any units. `python tests/random_runs.py 1000` tries that many."""

import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.special import log_ndtr

import leeward as lw
from leeward.expressions.expression import Expression
from support import faults

X = np.linspace(0, 1, 33)


@dataclass
class Units:
    """u = offset + value·w(x/length, (t − start)/time), for a problem in w on the unit square of x and t."""

    length: float = 1.0
    time: float = 1.0
    value: float = 1.0
    offset: float = 0.0
    start: float = 0.0

    def constants(self, **more):
        return {"L": self.length, "T": self.time, "U": self.value, "B": self.offset, "S": self.start} | more


def random_units(rng):
    length, time, value = 10 ** rng.uniform([-6, -6, -9], [5, 9, 6])
    offset = value * rng.choice([-1, 1]) * 10 ** rng.uniform(0, 4)
    return Units(length, time, value, offset, time * rng.choice([0, rng.uniform(-3, 3)]))


@dataclass
class Forcing:
    """g(s) as an expression, a function and maybe a table; and its integral from 0 to s, with decay."""

    text: str
    numbers: dict
    function: object
    response: object
    rows: object = None


def _faded(rate, span):
    """The integral of exp(−rate·s) from 0 to span."""
    return -np.expm1(-rate * span) / rate


def pulse(rng):
    width = 10 ** rng.uniform(-3.3, -0.5)
    on = rng.uniform(0, 0.9 - width) * (rng.random() < 0.9)
    off, signs = on + width, rng.choice(["<", "<="], 2)

    def response(s, rate):
        return _faded(rate, np.clip(s, on, off) - on) * np.exp(-rate * max(s - off, 0)) / width

    rows = [(-9, 0), (on, 0), (on, 1 / width), (off, 1 / width), (off, 0), (9, 0)]
    text = f"(a {signs[0]} s)*(s {signs[1]} b)/(b - a)"
    return Forcing(text, {"a": on, "b": off}, lambda s: (on < s <= off) / width, response, rows)


def bell(rng):
    width, middle = 10 ** rng.uniform(-3.3, -1.3), rng.uniform(0.35, 0.8)

    def response(s, rate):
        shifted = (s - middle) / width - rate * width / 2
        return np.exp((rate * width / 2) ** 2 - rate * (s - middle) + log_ndtr(2**0.5 * shifted))

    def function(s):
        return np.exp(-(((s - middle) / width) ** 2)) / (width * np.pi**0.5)

    return Forcing("exp(-((s - a)/b)**2)/(b*sqrt(pi))", {"a": middle, "b": width}, function, response)


def cycle(rng):
    omega, phase = 2 * np.pi * rng.choice([1, 2, 4, 8, 16, 32, rng.uniform(0.5, 20)]), rng.choice([0, 1.0])

    def response(s, rate):
        turned = np.exp(1j * phase) * (np.exp(1j * omega * s) - np.exp(-rate * s)) / (rate + 1j * omega)
        return omega * turned.imag

    return Forcing(
        "a*sin(a*s + b)", {"a": omega, "b": phase}, lambda s: omega * np.sin(omega * s + phase), response
    )


def ramp(rng):
    on, width = rng.uniform(0, 0.6), 10 ** rng.uniform(-3, -0.4)

    def rising(span, rate):
        return (max(span, 0) - _faded(rate, max(span, 0))) / rate

    def response(s, rate):
        return (rising(s - on, rate) - rising(s - on - width, rate)) / width

    rows = [(-9, 0), (on, 0), (on + width, 1), (9, 1)]
    numbers = {"a": on, "b": width}
    return Forcing(
        "min(max((s - a)/b, 0), 1)", numbers, lambda s: np.clip((s - on) / width, 0, 1), response, rows
    )


def spelled(forcing, spelling, units, factor, base, folder):
    """base + factor·g as the user might give it."""
    if spelling == "callable":
        return lambda x, t: base + factor * forcing.function((t - units.start) / units.time) + 0 * x[0]
    if spelling == "table" and forcing.rows:
        rows = [f"{units.start + s * units.time:.17g},{base + factor * g:.17g}" for s, g in forcing.rows]
        (path := Path(folder) / "forcing.csv").write_text("\n".join(["t,g", *rows]))
        return lw.read_field(path)
    text = forcing.text.replace("sin", "SIN").replace("sqrt", "ROOT").replace("s", "((t - S)/T)")
    text = text.replace("SIN", "sin").replace("ROOT", "sqrt")
    return Expression(f"C + F*{text}", units.constants(C=base, F=factor, **forcing.numbers))


def tank(rng):
    """A closed rod with a source that is the same everywhere, decay or growth, and a fading cosine."""
    forcing, spelling = rng.choice([pulse, bell, cycle, ramp])(rng), rng.choice(["text", "callable", "table"])
    rate = rng.choice([-rng.uniform(0.1, 6), 10 ** rng.uniform(-3, 2.5)], p=[0.2, 0.8])
    k, height = 10 ** rng.uniform(-4, 1), rng.choice([0, 1]) * 10 ** rng.uniform(-2, 1)

    def build(units, folder):
        L, T = units.length, units.time
        source = spelled(forcing, spelling, units, units.value / T, rate * units.offset / T, folder)
        problem = lw.Problem(lw.interval(0, L, 64), diffusion=k * L * L / T, reaction=rate / T, source=source)
        return problem, Expression("B + U*H*cos(pi*x/L)", units.constants(H=height))

    def exact(s):
        return forcing.response(s, rate) + height * np.exp(-(rate + k * np.pi**2) * s) * np.cos(np.pi * X)

    return f"tank, {spelling}: {forcing.text} {forcing.numbers}, rate {rate:.3g}", build, exact


def wave(rng):
    """A cycle at one end, which the flow and diffusion carry in. The exact solution holds the other end."""
    omega = 2 * np.pi * rng.choice([1, 4, 16, rng.uniform(0.5, 12)])
    # The wave number is chosen so that the mesh resolves it.
    turn = rng.uniform(2, 15)
    number = complex(-turn * rng.choice([1, rng.uniform(0.01, 1)]), -turn)
    v, k = np.linalg.solve([[number.real, -(number**2).real], [number.imag, -(number**2).imag]], [0, -omega])
    text = "B + U*exp(a*x/L)*sin(w*(t - S)/T + b*x/L)"

    def build(units, folder):
        L, T = units.length, units.time
        u = Expression(text, units.constants(a=number.real, b=number.imag, w=omega))
        ends = {"left": lw.Value(u), "right": lw.Value(u)}
        flow = {"velocity": v * L / T, "diffusion": k * L * L / T}
        return lw.Problem(lw.interval(0, L, 128), boundary=ends, **flow), u

    return (
        f"wave: ω = {omega:.3g}, κ = {number:.3g}",
        build,
        lambda s: np.exp(number * X + 1j * omega * s).imag,
    )


def feed(rng):
    """A pulse or a ramp at an inlet, from rest. Its exact solution is known as the total that has come in."""
    forcing, spelling = rng.choice([pulse, bell, ramp])(rng), rng.choice(["text", "callable", "table"])
    v, k = rng.uniform(0.05, 0.3), 10 ** rng.uniform(-5, -2.7)

    def build(units, folder):
        L, T = units.length, units.time
        inlet = lw.Inflow(spelled(forcing, spelling, units, units.value, units.offset, folder))
        flow = {"velocity": v * L / T, "diffusion": k * L * L / T}
        return lw.Problem(lw.interval(0, L, 32), boundary={"left": inlet}, **flow), units.offset

    return (
        f"feed, {spelling}: {forcing.text} {forcing.numbers}",
        build,
        lambda s: v * forcing.response(s, 1e-7),
    )


def trial(seed):
    """The error and the effect of other units, both over the solution's range; the steps; and what it was."""
    rng = np.random.default_rng(seed)
    kind = rng.choice([tank, wave, feed], p=[0.6, 0.15, 0.25])
    (words, build, exact), ends, errors, truths = kind(rng), [], [], []
    for units in (Units(), random_units(rng)):
        with tempfile.TemporaryDirectory() as folder:
            problem, initial = build(units, folder)
        run = lw.evolve(problem, initial=initial, start=units.start, end=units.start + units.time)
        for state in run:
            u = (state.u.x.array - units.offset) / units.value
            w = u[np.argsort(state.u.function_space.tabulate_dof_coordinates()[:, 0])][:: len(u) // 32]
            truths.append(exact((state.time - units.start) / units.time))
            errors.append(np.abs((np.trapezoid(w, X) if kind is feed else w) - truths[-1]).max())
        assert not faults(run), (words, run.notes)
        ends.append(w)
    change = np.abs(ends[0] - ends[1]).max() / ((run.max - run.min) / units.value)
    return max(errors) / np.ptp(truths), change, run.steps, words


if __name__ == "__main__":
    first, count = (int(word) for word in ["0", *sys.argv[1:]][-2:])
    results = []
    for seed in range(first, first + count):
        results.append(trial(seed))
        print(seed, "{:.1e} {:.1e} {} {}".format(*results[-1]), flush=True)
    print("worst error, change with the units, and steps:", *np.max([row[:3] for row in results], axis=0))
