"""Random reactions that conserve mass, in any units: `python tests/random_networks.py FIRST COUNT`."""

import sys
import time

import numpy as np

import leeward as lw
from support import faults

KINDS = ("steady", "in time", "stirred")


class Network:
    """Species with whole masses, and reactions of mass action, saturation or half order among them."""

    def __init__(self, seed, stiffness=6):
        self.rng = rng = np.random.default_rng(seed)
        self.amount, self.time, self.length = 10.0 ** rng.uniform([-9, -4, -4], [4, 7, 3])
        self.masses = dict(zip("ABCDE", [1, 1, 2, 2, 3][: rng.integers(3, 6)], strict=False))
        sides = [[a] for a in self.masses] + [[a, b] for a in self.masses for b in self.masses if a <= b]
        pairs = [(a, b) for a in sides for b in sides if a != b and self.mass(a) == self.mass(b)]
        self.reactions = []
        for index in rng.choice(len(pairs), rng.integers(1, 5), replace=False):
            used, made = pairs[index]
            law = rng.choice(["{0}", "{0}", "{0}/(0.02 + {0})", "sqrt({0})"])
            factors = [
                law.format(f"({used[0]}/{self.amount})"),
                *(f"({each}/{self.amount})" for each in used[1:]),
            ]
            speed = 10 ** rng.uniform(-1, stiffness) * self.amount / self.time
            self.reactions.append(
                (f"{' + '.join(used)} -> {' + '.join(made)}", "*".join([str(speed), *factors]))
            )

    def mass(self, side):
        return sum(self.masses[name] for name in side)

    def levels(self):
        """One for each species; some are 0."""
        shares = self.rng.random(len(self.masses)) * (self.rng.random(len(self.masses)) < 0.6)
        shares[self.rng.integers(len(shares))] = 1
        return dict(zip(self.masses, (self.amount * shares).tolist(), strict=True))

    def in_flow(self, dim):
        """Two streams in 2D. Each species has the same transport, so their total mass is a tracer."""
        rng, L = self.rng, self.length
        speed, diffusion = L / self.time, 10 ** rng.uniform(-6, 0) * L * L / self.time
        kind, first, second = [lw.Inflow, lw.Value][rng.integers(2)], self.levels(), self.levels()
        if dim == 1:
            domain, velocity = lw.interval(0, L, cells=40), speed
        else:
            domain = lw.rectangle((0, 0), (L, L), cells=14, shape=rng.choice(["triangle", "quadrilateral"]))
            velocity = (speed, speed * rng.uniform(0.2, 1))
        problems = {
            name: lw.Problem(
                domain,
                velocity=velocity,
                diffusion=diffusion,
                boundary={"left": kind(first[name])} | ({"bottom": kind(second[name])} if dim > 1 else {}),
            )
            for name in self.masses
        }
        return lw.System(problems, self.reactions)

    def stirred(self, start, end):
        """The amounts at the end with no transport, by SciPy's Radau."""
        from scipy.integrate import solve_ivp

        def change(_, shares):
            known = dict(zip(self.masses, self.amount * shares.clip(min=0), strict=True)) | {"sqrt": np.sqrt}
            gains = dict.fromkeys(self.masses, 0.0)
            for equation, rate in self.reactions:
                for sign, side in zip((-1, 1), equation.split(" -> "), strict=True):
                    for name in side.split(" + "):
                        gains[name] += sign * eval(rate, known) * self.time / self.amount
            return list(gains.values())

        first = np.array(list(start.values())) / self.amount
        return (
            self.amount
            * solve_ivp(change, (0, end / self.time), first, "Radau", rtol=1e-8, atol=1e-11).y[:, -1]
        )

    def lost(self, mixture):
        """What the balance misses, and what the reactions make of the mass, as shares of what is about."""
        balances = [(self.masses[name], each.balance) for name, each in mixture.items()]
        about = sum(mass * (sum(map(abs, b.inflow.values())) + abs(b.storage)) for mass, b in balances)
        about += sum(self.masses[name] * each.integral() for name, each in mixture.items()) * (
            mixture.time > 0
        )
        kept = sum(mass * (sum(b.inflow.values()) - b.storage) for mass, b in balances)
        return abs(kept) / about


def trial(seed):
    """The least value, the mass that is lost, and the error if it is known: all as shares."""
    kind = KINDS[seed % 3]
    network, error = Network(seed, stiffness=2 if kind == "stirred" else 6), 0.0
    if kind == "steady":
        result = lw.solve(network.in_flow(1 + seed % 2))
        least = min(each.min for each in result.values())
    else:
        start, end = network.levels(), network.time * network.rng.uniform(0.2, 2)
        if kind == "stirred":
            domain = lw.interval(0, network.length, cells=2)
            system = lw.System({name: lw.Problem(domain) for name in start}, network.reactions)
        else:
            system = network.in_flow(1 + (seed % 4 == 0))
        evolution = lw.evolve(system, initial=start, end=end)
        result, least = evolution.run(), evolution.min
        if kind == "stirred":
            error = np.abs([each.max for each in result.values()] - network.stirred(start, end)).max()
    return least / network.amount, network.lost(result), error / network.amount, result


if __name__ == "__main__":
    for seed in range(int(sys.argv[1]), int(sys.argv[1]) + int(sys.argv[2])):
        began = time.perf_counter()
        try:
            least, lost, error, result = trial(seed)
        except lw.SolveError as failure:
            print(seed, KINDS[seed % 3], "FAILED", failure, flush=True)
            continue
        shares, seconds = f"{least:.0e} {lost:.0e} {error:.0e}", time.perf_counter() - began
        print(seed, KINDS[seed % 3], shares, f"{seconds:.1f} s", *faults(result), flush=True)
