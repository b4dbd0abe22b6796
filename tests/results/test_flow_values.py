"""The velocity, the pressure, the head and the force as results, against exact flows."""

import numpy as np
import pytest

import leeward as lw
from cli_support import call, run, sets
from support import on_ranks

NU = 0.5
# Poiseuille's flow above a plate. No node has its crest, at y = 0.5.
CHANNEL = """\
[mesh]
rectangle = [[0, -0.4], [3, 1]]
cells = [6, 7]
regions = { plate = "y < 0", water = "y > 0" }
boundaries = { inlet = "x == 0 and y > 0", outlet = "x == 3 and y > 0" }

[equation]
velocity = { water = { stokes = { inlet = 1, outlet = "open" }, viscosity = 0.5 }, default = [0, 0] }
carrier = 7
diffusion = 1

[boundary.inlet]
inflow = 2

[output]
picture = false
"""


def channel(**flow):
    domain = lw.rectangle(
        (0, -0.4),
        (3, 1),
        (6, 7),
        regions={"plate": "y < 0", "water": "y > 0"},
        boundaries={"inlet": "x == 0 and y > 0", "outlet": "x == 3 and y > 0"},
    )
    velocity = {"water": lw.Stokes({"inlet": 1, "outlet": "open"}, **flow), "default": (0, 0)}
    return lw.solve(
        lw.Problem(domain, velocity=velocity, carrier=7, diffusion=1, boundary={"inlet": lw.Inflow(2)})
    )


def poiseuille():
    """Pairs of what is found and what is exact: b = 6y(1 − y), and p = 12ν(3 − x)."""
    s, points = channel(viscosity=NU), np.array([[1, 0.4], [1.3, 0.33], [1.5, 0], [0, 1]])
    x, y = points.T
    return [
        (s.maximum("speed"), 1.5),
        (s.maximum("velocity_x*u", over="outlet"), 3),
        (s.minimum("-velocity_x", over="water"), -1.5),
        (s.integral("speed**2"), 3 * 1.2),
        (s.bulk("u*velocity_x", over={"x": 1.2}), 2 * 1.2),
        (s.deviation("velocity_x + velocity_y", over="water"), 0.2**0.5),
        (s.mean("pressure"), 18 * NU),
        (s.mean("pressure", over="inlet"), 36 * NU),
        (s.integral("pressure", over={"x": 1.2}), 12 * NU * 1.8),
        *zip(s.at(points, of="pressure + u*speed"), 12 * NU * (3 - x) + 12 * y * (1 - y), strict=True),
        *zip(s.force("plate"), (18 * NU, -54 * NU), strict=True),
        *zip(s.force("top"), (18 * NU, 54 * NU), strict=True),
    ]


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_channel_above_a_plate(ranks):
    found, exact = np.transpose(poiseuille() if ranks == 1 else on_ranks(ranks, poiseuille))
    assert found == pytest.approx(exact, abs=1e-7)


def test_the_head_and_a_velocity_that_jumps():
    domain = lw.rectangle((0, 0), (2, 1), 4, regions={"sand": "y < 0.5", "silt": "y > 0.5"})
    flow = lw.Darcy({"left": 1012, "right": 1010}, {"sand": 3, "silt": 1})
    s = lw.solve(lw.Problem(domain, velocity=flow, diffusion=1, boundary={"left": lw.Inflow(1)}))
    assert s.at([(0.3, 0.2), (1, 0.5)], of="head - 1000") == pytest.approx([11.7, 11])
    assert [s.at((1, 0.5), of="speed", side=side)[0] for side in ("sand", "silt", None)] == pytest.approx(
        [3, 1, 2]
    )
    with pytest.raises(lw.InputError, match="no pressure, since the velocity is a Darcy flow"):
        s.mean("pressure")
    with pytest.raises(lw.InputError, match="no force, since the velocity is a Darcy flow"):
        s.force("top")


def test_a_state_keeps_its_velocity_and_a_constant_its_name():
    problem = lw.Problem(
        lw.interval(0, 1, 4),
        velocity="-x*t",
        diffusion=1,
        boundary={"right": lw.Inflow(1)},
        constants={"speed": 5},
    )
    first, *_, last = lw.evolve(problem, initial=1, start=1, end=2, step=0.5)
    assert [s.mean("velocity_x*speed") for s in (first, last)] == pytest.approx([-2.5, -5])
    assert first.at([0.3], of="velocity_x") == pytest.approx([-0.3])


def test_a_species_at_rest_has_the_flow_of_the_others(tmp_path):
    text = """\
mesh = { interval = [0, 1], cells = 4 }
species.head = { reaction = 1, source = 3 }
species.B = { velocity = -2, diffusion = 1, reaction = 1 }
output = { picture = false, quantities.q = { mean = "speed*head" } }
"""
    assert run(tmp_path, text)["quantities"]["q"] == pytest.approx(6)


def test_in_a_case(tmp_path):
    quantities = """
[output.quantities]
front = { value = "pressure", at = [0.5, 0] }
back = { value = "pressure", at = [2.2, 0.3] }
drop = "front - back"
drag = { force = "x", over = "plate" }
speed = { max = "speed" }
"""
    found = run(tmp_path, CHANNEL + quantities)["quantities"]
    assert found == pytest.approx({"front": 15, "back": 4.8, "drop": 10.2, "drag": 9, "speed": 1.5})


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ("{ mean = 'head' }", "no head, since the velocity is a Stokes flow"),
        ("{ mean = 'velocity_z' }", "no velocity_z in 2D"),
        ("{ mean = 'pressure', over = 'plate' }", "pressure exists only in 'water'"),
        ("{ value = 'pressure', at = [1, -0.1] }", "pressure exists only in 'water', and not at (1, -0.1)"),
        ("{ value = 'u', at = [[1, 0], [2, 0]] }", "expected one point"),
        ("{ force = 'z', over = 'top' }", "direction of the force"),
        ("{ force = 'x', over = 'bottom' }", "'bottom' is no wall of a viscous flow"),
        ("{ force = 'x', over = 'water' }", "'water' is no wall of a viscous flow"),
        ("{ force = 'x', over = { x = 1 } }", "expected a boundary, an interface or a solid region"),
    ],
)
def test_refusals(tmp_path, entry, words):
    (tmp_path / "case.toml").write_text(CHANNEL)
    done = call(
        "run", tmp_path / "case.toml", "--out", tmp_path / "out", *sets(f"output.quantities.q={entry}")
    )
    assert done.status == 2
    assert "output.quantities.q" in done.err
    assert words in done.err


def test_a_pressure_needs_a_viscosity():
    with pytest.raises(lw.InputError, match="viscosity"):
        channel().mean("pressure")
