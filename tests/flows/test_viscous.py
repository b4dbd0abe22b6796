"""Viscous flows with inertia, slip, solids and inner walls, against exact ones."""

import numpy as np
import pytest
from flows.shapes import PLATE, RING

import leeward as lw
from support import on_ranks

CHANNEL = {"left": 1, "right": "open"}


def velocities(state, points):
    return np.column_stack([state.at(points, of=f"velocity_{axis}") for axis in "xy"])


def exact_flows(ring, plate):
    # With no friction outside, the fluid turns like a solid. It crosses neither polygon.
    flow = lw.Laminar({"inner": ("-y", "x"), "outer": "slip"}, 0.1)
    problem = lw.Problem(lw.read_mesh(ring), velocity=flow, diffusion=0.05, form="conservative")
    turned = lw.evolve(problem, initial="x > 0", end=0.3, step=0.1, scheme="backward-euler").run()
    assert velocities(turned, [(1.5, 0), (0, 1.9)]) == pytest.approx(
        np.array([[0, 1.5], [-1.9, 0]]), abs=5e-4
    )
    assert [*turned.balance.inflow.values(), turned.balance.storage] == pytest.approx([0] * 3, abs=1e-12)
    rise = np.diff(turned.at([(1.2, 0), (1.8, 0)], of="pressure"))
    assert rise == pytest.approx((1.8**2 - 1.2**2) / 2, rel=0.01)

    # The plate keeps the stream in the lower half. The section across the channel cannot be a wall.
    flow = lw.Laminar({"lower": 1, "outlet": "open"}, 1)
    data = {"velocity": flow, "diffusion": 0.01, "boundary": {"lower": lw.Inflow(1)}, "form": "conservative"}
    fed = lw.solve(lw.Problem(lw.read_mesh(plate), **data))
    assert velocities(fed, [(0.7, 0.25), (0.7, 0.75)]) == pytest.approx(
        np.array([[1.5, 0], [0, 0]]), abs=1e-3
    )
    assert [fed.min, fed.max] == pytest.approx([1, 1], abs=1e-11)
    assert len(fed.notes) == 1 and "takes 'plate' for a wall" in fed.notes[0]
    return [*rise, *fed.force("plate"), *velocities(fed, [(2.5, 0.6)])[0]]


@pytest.mark.slow
def test_curved_slip_and_inner_walls_on_any_ranks(tmp_path):
    (ring := tmp_path / "ring.geo").write_text(RING)
    (plate := tmp_path / "plate.geo").write_text(PLATE)
    assert exact_flows(ring, plate) == pytest.approx(on_ranks(3, exact_flows, ring, plate), rel=1e-7)
    flow = lw.Stokes({"lower": 1, "outlet": "open", "plate": "open"})
    fed = lw.solve(
        lw.Problem(lw.read_mesh(plate), velocity=flow, diffusion=1, boundary={"lower": lw.Inflow(1)})
    )
    assert fed.at([(1.5, 0.5)], of="velocity_x") == pytest.approx(0.75, rel=0.01) and not fed.notes


def test_water_flows_beside_copper_and_not_through_it():
    sink = lw.rectangle((0, -3e-4), (0.01, 2e-4), (40, 25), regions={"copper": "y < 0", "water": "y > 0"})
    flow, sides = (
        lw.Laminar({"left": 0.5, "right": "open"}, 1e-6),
        {"left": lw.Inflow(20), "bottom": lw.Flux(1e6)},
    )
    data = {"diffusion": {"copper": 400, "water": 0.6}, "carrier": 4.18e6, "boundary": sides}
    with pytest.raises(lw.InputError, match=r"which of copper, water are fluid.*water = \{ laminar"):
        lw.Problem(sink, velocity=flow, **data)
    cooled = lw.solve(lw.Problem(sink, velocity={"water": flow, "default": (0, 0)}, **data))
    # By finite volumes.
    assert cooled.max == pytest.approx(134.3, rel=2e-3)
    assert cooled.bulk(over="right") == pytest.approx(20 + 1e4 / (4.18e6 * 0.5 * 2e-4), rel=1e-9)
    # Poiseuille's shear.
    assert cooled.force("top")[0] == pytest.approx(6 * 1e-6 * 0.5 / 2e-4 * 0.01, rel=1e-7)


def test_two_flows_in_one_mesh_and_a_mirror():
    pair = lw.rectangle((0, 0), (4, 2), (6, 4), regions={"low": "y < 1", "high": "y > 1"})
    flows = {"low": lw.Stokes(CHANNEL), "high": lw.Stokes({"right": 2, "left": "open", "top": "slip"})}
    sides = {"left": lw.Inflow(1), "right": lw.Inflow(0)}
    state = lw.solve(lw.Problem(pair, velocity=flows, diffusion=0.5, boundary=sides))
    assert state.at([(2, 0.5), (2, 1), (2, 2)], of="velocity_x") == pytest.approx([1.5, 0, -3], abs=1e-9)
    assert state.balance.remainder == pytest.approx(0, abs=1e-12)


def test_a_plug_keeps_its_flow_rate_between_walls():
    duct = lw.rectangle((0, 0), (4, 1), (6, 4))
    rates = lw.Problem(duct, velocity=lw.Stokes({"left": (1, 0), "right": "open"})).flow_rates()
    assert [rates[side] for side in ("left", "right", "top")] == pytest.approx([1, -1, 0], abs=1e-13)


def cavity(size, speed, reynolds=400, cells=12):
    flow = lw.Laminar({"top": (speed, 0)}, speed * size / reynolds)
    box = lw.rectangle((0, 0), (size, size), cells)
    return lw.solve(lw.Problem(box, velocity=flow, diffusion=speed * size, boundary={"top": lw.Value(1)}))


def test_the_units_do_not_matter():
    found = [
        [
            *velocities(state := cavity(size, speed), [(size / 2, size / 4)])[0] / speed,
            state.force("top")[0] / (speed**2 * size),
        ]
        for size, speed in ((1, 1), (1e-6, 1e-4), (1e3, 20))
    ]
    assert found[1] == pytest.approx(found[0], rel=1e-8) and found[2] == pytest.approx(found[0], rel=1e-8)
    # Ghia, Ghia and Shin have -0.327 near there.
    assert found[0][0] == pytest.approx(-0.32, abs=0.02)


def test_no_steady_flow_is_a_failure_with_its_reynolds_number():
    with pytest.raises(lw.SolveError, match=r"no steady flow .* Reynolds number of 1e\+09 .* in time"):
        cavity(1, 1, 1e9, 6)


def swinging(path, resume):
    """Stokes' second problem, under a free surface."""
    layer = lw.rectangle((0, 0), (1, 1), (3, 6), periodic="x")
    flow = lw.Laminar({"bottom": ("sin(2*pi*t)", 0), "top": "slip"}, 5)
    problem = lw.Problem(layer, velocity=flow, diffusion=0.1)
    run = lw.evolve(problem, initial="cos(2*pi*x)", end=0.8, times=[0.7], checkpoint=path, resume=resume)
    states = []
    for state in run:
        states += [state] * (state.time in (0.7, 0.8))
        if state.time == 0.7 and not resume:
            run.save(f"{path}.middle")
    assert run.min >= -1 - 1e-9 and run.max <= 1 + 1e-9 and abs(states[-1].balance.storage) < 1e-12
    # The earlier state still has its own flow.
    return [[each.at([(0.5, 0.25)], of="velocity_x")[0], each.force("bottom")[0]] for each in states]


@pytest.mark.slow
def test_a_flow_follows_its_data_in_time_and_resumes_on_other_ranks(tmp_path):
    found, wave = swinging(path := tmp_path / "run.npz", False), np.sqrt(2j * np.pi / 5)
    swings = [np.cosh(0.75 * wave) / np.cosh(wave), -5 * wave * np.tanh(wave)]
    assert np.array(found) == pytest.approx(
        np.outer(np.exp([1.4j * np.pi, 1.6j * np.pi]), swings).imag, abs=5e-3
    )
    assert np.array(on_ranks(3, swinging, f"{path}.middle", True)) == pytest.approx(np.array(found), rel=1e-5)


@pytest.mark.parametrize(
    ("velocity", "message"),
    [
        (lw.Laminar(CHANNEL, 0), "viscosity is 0.0; expected more than 0"),
        (lw.Laminar(CHANNEL, None), "needs the kinematic viscosity"),
        (lw.Stokes({}, buoyancy=(0, 1)), "a buoyancy needs the kinematic viscosity"),
        (lw.Laminar({"left": (1, 0)}, 1), "no outlet for the rest"),
        (lw.Laminar({"left": (1, 0, 0)}, 1), "a vector of 2"),
        (lw.Laminar({"left": "slipp"}, 1), '"open" or "slip"'),
        (lw.Laminar({}, 1, (0, "T")), "T"),
        ({"high": lw.Stokes({"bottom": 1, "top": "open"}), "low": (0, 0)}, "does not touch the region"),
    ],
)
def test_bad_viscous_flows_are_refused(velocity, message):
    square = lw.rectangle((0, 0), (1, 1), 2, regions={"low": "y < 0.5", "high": "y > 0.5"})
    with pytest.raises(lw.InputError, match=message):
        lw.Problem(square, velocity=velocity)
