"""A method that declares its name, its cells and its degrees."""

import numpy as np

import leeward as lw


class Doubled(lw.Method):
    """Galerkin with twice the load, on quadratic elements."""

    name = "doubled"
    cells = ("interval",)
    degrees = (2,)

    def weak_form(self, problem, u, v):
        a, L = super().weak_form(problem, u, v)
        return a, L + L


def refusal(action):
    try:
        action()
    except lw.InputError as error:
        return str(error)
    return ""


data = {"diffusion": 1, "source": 1, "boundary": {"left": lw.Value(0), "right": lw.Value(0)}}
rod, method = lw.interval(0, 1, 3), Doubled(degree=2)
solution = lw.solve(lw.Problem(rod, **data), method)
assert (solution.method, solution.unknowns) == ("doubled", 7)
distance, u = solution.profile(0, 1, samples=11)
assert np.abs(u - distance * (1 - distance)).max() < 1e-12

assert "quadrilateral" in refusal(
    lambda: lw.solve(lw.Problem(lw.rectangle((0, 0), (1, 1), 2), **data), method)
)
assert "degree" in refusal(Doubled)
print("done")
