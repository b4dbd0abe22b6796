"""Every demo runs, the steady ones on two ranks. Each prints, draws and computes the right number."""

import io
import json
import os
import runpy
from contextlib import redirect_stdout

import numpy as np
import pytest
from pytest import approx

from support import ROOT, on_ranks

UNIT = approx([0, 1], abs=1e-9)


def span(solution):
    return [solution.min, solution.max]


def below(limit):
    return approx(0, abs=limit)


# For each demo: what to read from its variables, and what that must be.
STEADY = {
    "layer": (lambda d: max(d["errors"][name] for name in ("sucpg", "sensitized", "sheu")), below(1e-11)),
    # Galerkin is monotone in the triangle Da ≤ 6(1 − Pe), which is 3/600 of the plane.
    "stability_map": (
        lambda d: [d["monotone"][name].mean() for name in ("galerkin", "sucpg")],
        approx([0.005, 1], abs=0.001),
    ),
    "step_source": (lambda d: [each.max for each in d["solutions"].values()], approx([1.13, 1], abs=0.005)),
    "sheu_1d": (lambda d: d["step_error"], below(1e-12)),
    "sheu_2d": (lambda d: d["errors"][40], below(2.5e-3)),
    "codina": (lambda d: [each.max for each in d["solutions"].values()], approx([1.39, 1, 1], abs=0.001)),
    "linss_stynes": (lambda d: d["solutions"]["sheu"].at((0.995, 0.995))[0], approx(1.66078, abs=1e-3)),
    "skew_advection": (
        lambda d: [each.min for each in d["solutions"].values()],
        approx([-0.068, -0.009, 0], abs=0.001),
    ),
    "custom_form": (lambda d: d["solutions"]["with crosswind diffusion"].min, below(0.11 / 2)),
    "danckwerts": (lambda d: d["balance"].inflow["right"], approx(-0.177334, abs=1e-4)),
    "stokes_transport": (
        lambda d: d["solution"].balance.inflow["outlet"] / d["solution"].balance.inflow["cylinder"],
        approx(-1, abs=1e-9),
    ),
}
IN_TIME = {
    "cosine_profile": (
        lambda d: list(d["errors"].values()),
        approx([0.2408, 0.06378, 0.03173, 0.01441], rel=0.01),
    ),
    "steep_front": (
        lambda d: [each.max for each in d["solutions"].values()],
        approx([1.264, 1.134, 1.040, 1], abs=0.001),
    ),
    "gaussian_hill": (lambda d: list(d["errors"].values()), approx([0.1413, 0.04854, 0.004696], rel=0.01)),
    "sine_wave": (lambda d: np.abs(d["computed"] - d["true"]).max(), below(1e-4)),
    "amplification": (lambda d: np.abs(d["factors"]["TG4"]).min(), approx(1, abs=1e-10)),
    "rotating_hill": (lambda d: d["error"], below(0.005)),
    "rotating_bodies": (lambda d: span(d["run"]), UNIT),
}
BOUNDED = {
    "skew_step": (lambda d: span(d["solutions"]["Leeward's default"]), UNIT),
    "smith_hutton": (lambda d: d["outlet"]["k = 0.1"][::4], approx([1.402, 0.621, 0.111], abs=0.003)),
    "double_glazing": (lambda d: d["centre"], approx(0.25, abs=0.02)),
    "hemker": (lambda d: span(d["solution"]), UNIT),
    "eriksson_johnson": (lambda d: d["errors"]["adapted"] / d["errors"]["uniform"], below(0.5)),
    "skew_step_adaptive": (lambda d: np.log2(d["solution"].levels[-1].estimate / d["error"]), below(1)),
}
PHYSICS = {
    "retardation": (lambda d: d["front"], approx(0.421375, abs=5e-4)),
    "two_layers": (lambda d: d["joint"], approx(0.680390, abs=2e-4)),
    "graetz": (lambda d: d["nusselt"], approx(3.657241, rel=0.002)),
    "taylor_aris": (lambda d: d["spreading"], approx(0.1 * (1 + 100 / 48), rel=0.01)),
    "pellet": (lambda d: d["effectiveness"], approx(0.480054, abs=1e-4)),
    "well": (lambda d: d["front"], approx(0.325608, abs=5e-4)),
    "point_source": (lambda d: d["downstream"], approx(0.268772, rel=0.02)),
    "duct": (lambda d: d["nusselt"], approx(2.977523, rel=0.01)),
    "two_streams": (lambda d: d["made"], approx(0.154184, rel=0.005)),
    "sorption": (lambda d: d["half"], approx(0.5, abs=0.01)),
    "dead_core": (lambda d: d["uptake"], approx(8, abs=1e-3)),
    "tube": (lambda d: span(d["solutions"]["Leeward's default"]), UNIT),
}
LAUNCHES = {"steady": STEADY, "in time": IN_TIME, "bounded": BOUNDED, "physics": PHYSICS}


def run_demos(launch, folder):
    os.chdir(folder)
    results = {}
    for name, (read, _) in LAUNCHES[launch].items():
        with redirect_stdout(io.StringIO()) as printed:
            variables = runpy.run_path(str(ROOT / "demos" / f"{name}.py"), run_name="__main__")
        results[name] = (read(variables), printed.getvalue())
    return results


@pytest.mark.parametrize("launch", LAUNCHES)
def test_demos(launch, tmp_path):
    results = on_ranks(2 if launch == "steady" else 1, run_demos, launch, tmp_path)
    for name, (number, printed) in results.items():
        assert number == LAUNCHES[launch][name][1], name
        assert any(character.isdigit() for character in printed), name
        assert (tmp_path / "out" / f"{name}.png").stat().st_size > 10_000, name


def test_no_demo_is_left_out():
    assert {path.stem for path in (ROOT / "demos").glob("*.py")} == set().union(*LAUNCHES.values())


def test_each_cell_of_the_notebook_shows_something():
    cells = json.loads((ROOT / "demos" / "tour.ipynb").read_text(encoding="utf-8"))["cells"]
    variables, shown = {}, []
    for source in ("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"):
        statements, _, last = source.rpartition("\n")
        exec(statements, variables)
        shown.append(eval(last, variables))
    domain, problem, solution, picture, balance = shown
    assert all(image._repr_png_().startswith(b"\x89PNG") for image in (domain.plot(), picture))
    for table, words in ((problem, "Darcy"), (solution, "1,326"), (balance, "inflow right")):
        assert words in table._repr_html_()
    assert balance.inflow["right"] / balance.inflow["left"] == approx(-1)
