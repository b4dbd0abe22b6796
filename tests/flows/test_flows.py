"""Stokes and Darcy flows against exact ones, and what they do for the transport."""

from unittest.mock import patch

import numpy as np
import pytest
from meshing.samples import GROUPS, SQUARES

import leeward as lw
from cli_support import QUIET, call, read_summary
from leeward.flows.viscous.flow import ViscousFlow
from leeward.linear import strategies
from leeward.linear.krylov import Krylov
from support import on_ranks

CLAY = {"clay": "1.25 < x < 1.5"}


def exact_flows(geometry):
    pipe = lw.rectangle((0, 0), (1, 5), (3, 4), symmetry="cylindrical")
    flow = lw.Stokes({"bottom": 1e-3, "top": "open"})
    fed = lw.solve(lw.Problem(pipe, velocity=flow, diffusion=1e-4, boundary={"bottom": lw.Inflow(1)}))
    assert fed.flux("top") == pytest.approx(-np.pi * 1e-3, rel=1e-9)
    # A plug flow would give 1/2.
    assert fed.bulk("x**2", over="top") == pytest.approx(1 / 3, rel=1e-9)

    flow = lw.Darcy({"left": 1002, "right": 1000}, {"clay": 1e-10, "default": 1e-4})
    for layers in (
        lw.rectangle((1, 0), (2, 1), 4, regions=CLAY),
        lw.box((1, 0, 0), (2, 1, 1), 4, regions=CLAY),
    ):
        rates = lw.Problem(layers, velocity=flow).flow_rates()
        exact = 2 / (0.25 / 1e-10 + 0.75 / 1e-4)
        assert [rates["left"] / exact, rates["right"] / exact, rates["top"]] == pytest.approx(
            [1, -1, 0], rel=1e-8
        )

    # The flow turns a corner, so no element holds it exactly. A constant stays one, and nothing is lost.
    data = {"velocity": lw.Stokes({"inlet": 1, "heater": "open"}), "diffusion": 0.01}
    bend = lw.read_mesh(geometry)
    constant, mixed = (lw.solve(lw.Problem(bend, boundary={"inlet": lw.Inflow(g)}, **data)) for g in (1, "y"))
    assert [constant.min, constant.max] == pytest.approx([1, 1], abs=1e-9)
    assert mixed.balance.remainder == pytest.approx(0, abs=1e-9)
    return mixed.at([(1.5, 0.5), (1.2, 0.1)])


def test_exact_flows_on_any_ranks(tmp_path):
    (geometry := tmp_path / "bend.geo").write_text(SQUARES + GROUPS)
    assert exact_flows(geometry) == pytest.approx(on_ranks(3, exact_flows, geometry), abs=1e-8)


def by_field_split():
    """Flows that turn a corner, from micrometres to kilometres, with no direct solve to fall back on."""
    chosen, values = strategies.for_flow, []
    for size in (1e-6, 1e3):
        clay = {"clay": f"x > {size} and y < {size / 2}"}
        conductivity = {"clay": 1e-6 * size, "default": size}
        box = lw.box((0, 0, 0), (2 * size, size, size), (6, 4, 3), shape="tetrahedron", regions=clay)
        for flow in (
            lw.Stokes({"left": size, "top": "open"}),
            lw.Stokes({"left": size, "top": -size / 2}),
            lw.Darcy({"left": 1001 * size, "top": 1000 * size}, conductivity),
        ):
            data = {"velocity": flow, "diffusion": size**2 / 10, "form": "conservative"}
            with (
                patch.dict(strategies.LARGEST_DIRECT_FLOW, {3: 0}),
                patch.object(strategies, "for_flow", lambda *given: chosen(*given)[:1]),
            ):
                # At degree 2 a Stokes flow needs its correction too.
                fed = lw.solve(lw.Problem(box, boundary={"left": lw.Inflow(1)}, **data), lw.SUPG(2))
            assert [fed.min, fed.max] == pytest.approx([1, 1], abs=1e-9)
            assert sum(fed.problem.flow_rates().values()) / size**3 == pytest.approx(0, abs=1e-12)
            values.append(fed.bulk("x", over="top") / size)
    assert values[:3] == pytest.approx(values[3:], rel=1e-8)
    return values


@pytest.mark.slow
def test_the_field_split_conserves_mass_in_any_units_on_any_ranks():
    assert by_field_split() == pytest.approx(on_ranks(3, by_field_split), rel=1e-8)


def test_a_shut_box_does_not_chase_the_round_off_of_its_net_mass():
    box = lw.box((0, 0, 0), (2e-6, 1e-6, 1e-6), (6, 4, 3), shape="tetrahedron")
    rates = lw.Problem(box, velocity=lw.Stokes({"left": 1e-6, "top": -5e-7})).flow_rates()
    assert [rates["left"] / 1e-18, rates["top"] / 1e-18] == pytest.approx([1, -1], rel=1e-12)


def test_a_flow_that_is_not_solved_is_a_failure():
    flow = lw.Darcy({"left": 1, "right": 0}, 1)
    with (
        patch.object(Krylov, "solve", lambda self, rhs, tolerance: rhs),
        pytest.raises(lw.SolveError, match="the Darcy flow was found only to"),
    ):
        lw.Problem(lw.rectangle((0, 0), (1, 1), 2), velocity=flow)


@pytest.mark.parametrize(
    ("flow", "message"),
    [
        (lw.Stokes({"left": 1}), "no outlet for the rest"),
        (lw.Stokes({"left": "open"}), "expected a speed too"),
        (lw.Stokes({"left": "y", "right": "open"}), "which is one number"),
        (lw.Stokes({"lefft": 1}), "Did you mean 'left'"),
        (lw.Darcy({"left": 1, "right": 0}, 0), "expected more than 0"),
    ],
)
def test_bad_flows_are_refused(flow, message):
    with pytest.raises(lw.InputError, match=message):
        lw.Problem(lw.rectangle((0, 0), (1, 1), 2, shape="triangle"), velocity=flow)


@pytest.mark.slow
def test_the_pipe_example_and_a_sweep_that_keeps_its_flow(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert call("init", "pipe").status == call("run", "pipe.toml", *QUIET).status == 0
    # Graetz's first two terms. They leave out the conduction along the tube, which adds 0.1 K.
    graetz = 0.6 / 4.18e6 * 0.04 / (2 * 0.01 * 1e-6)
    left = 0.8190504 * np.exp(-(2.7043644**2) * graetz) + 0.0975269 * np.exp(-(6.6790314**2) * graetz)
    assert read_summary("out/pipe")["quantities"]["outlet"] == pytest.approx(333.15 - 40 * left, abs=0.1)
    for constant, solves in (("conductivity=0.5,0.6,0.7", 1), ("speed=0.01,0.02", 2)):
        with patch.object(ViscousFlow, "_solve", autospec=True, side_effect=ViscousFlow._solve) as solve:
            done = call("sweep", "pipe.toml", "--vary", constant, "--set", "mesh.cells=[4, 8]", *QUIET)
        assert (done.status, solve.call_count) == (0, solves), done.err


def test_the_mixer_comes_with_its_geometry_or_not_at_all(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mixer.geo").write_text("mine")
    assert call("init", "mixer").status == 2
    assert [path.name for path in tmp_path.iterdir()] == ["mixer.geo"]
    (tmp_path / "mixer.geo").unlink()
    assert call("init", "mixer").status == call("run", "mixer.toml", *QUIET).status == 0
    # Two arms of 100 µm by 100 µm, one of them dyed.
    balance = read_summary("out/mixer")["balance"]
    assert [balance["inflow"][name] / 2e-12 for name in ("inlet", "outlet")] == pytest.approx(
        [1, -1], rel=1e-6
    )
