"""Species in a case file, from the command line, and on several ranks."""

import json

import numpy as np
import pytest
from pytest import approx

import leeward as lw
from cli_support import call, run, sets
from leeward.verification.physics.steady_rates import mixed_streams
from support import on_ranks

EXCHANGE = """\
mesh = { interval = [0, 1], cells = 24 }
constants = { rate = 0.3 }
equation = { capacity = 0.25, velocity = 0.25, diffusion = 0.005 }
boundary.left.inflow = 1
time.end = 2

[species.water]
source = "-rate*(water - soil)"

[species.soil]
capacity = 0.15
velocity = 0
diffusion = 0

[[reaction]]
equation = "-> soil"
rate = "rate*(water - soil)"

[output]
points = { outlet = 1 }
quantities = { both = { integral = "0.25*water + 0.15*soil" }, sorbed = { reaction = "->  soil" } }
csv = true
picture = false
"""


def saved(path, text):
    path.write_text(text)
    return path


def test_an_immobile_species_and_its_files(tmp_path):
    summary = run(tmp_path, EXCHANGE)
    water, soil = summary["species"].values()
    assert water["points"] + soil["points"] == approx([0.762021, 0.555044], abs=1e-3)
    assert soil["balance"]["inflow"] == {"left": 0, "right": 0}
    assert (
        soil["balance"]["reactions"]
        == summary["reactions"]
        == {"-> soil": approx(soil["balance"]["storage"])}
    )
    assert summary["quantities"]["both"] == approx(sum(water["balance"]["inflow"].values()))
    assert summary["quantities"]["sorbed"] == summary["reactions"]["-> soil"]
    assert (tmp_path / "out/solution.csv").read_text().startswith("x,water,soil")
    assert "outlet.soil" in (tmp_path / "out/quantities.csv").read_text()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            "species.water.source=-watr",
            "species.water.source: expression '-watr': unknown name 'watr'. Did you mean 'water'",
        ),
        ("species.soil.diffusion=-1", "species.soil.diffusion is -1"),
        ("species.soil.capcity=1", "Did you mean 'capacity'"),
        ("species.soil.boundary.lft.value=1", "species.soil.boundary.lft: unknown boundary"),
        ("equation.capacity=water", "equation.capacity: expression 'water': unknown name"),
        ("output.quantities.sorbed.reaction=-> sol", "Did you mean '-> soil'"),
        ("constants.soil=1", "a species and of a constant"),
    ],
)
def test_errors_name_their_key(tmp_path, change, message):
    done = call("run", saved(tmp_path / "case.toml", EXCHANGE), "--out", tmp_path / "out", "--set", change)
    assert done.status == 2 and message in done.err


def moving_front(path, stop=np.inf):
    square = lw.rectangle((0, 0), (1, 1), 8)
    data = {"velocity": (1, 0.5), "diffusion": 0.002}
    sides = {
        "A": {"left": lw.Value("y > 0.3"), "bottom": lw.Inflow(0)},
        "B": {"left": lw.Inflow(0), "bottom": lw.Inflow(1)},
    }
    species = {name: lw.Problem(square, **data, boundary=each) for name, each in sides.items()}
    system = lw.System(species | {"C": lw.Problem(square, stored="u + sqrt(u)")}, [("A + B -> C", "300*A*B")])
    evolution = lw.evolve(system, initial={"B": 1}, end=0.05, checkpoint=path, resume=True, step=0.005)
    evolution.checkpoint_seconds = 0
    return numbers(next(state for state in evolution if evolution.steps >= stop or state.time == 0.05))


def numbers(mixture):
    points = np.random.default_rng(0).random((20, 2))
    return [
        [*each.at(points), *each.balance.inflow.values(), each.balance.source] for each in mixture.values()
    ]


def on_three(folder):
    return (
        numbers(mixed_streams(1e4, (32, 16))),
        moving_front(f"{folder}/stopped.npz"),
    )


@pytest.mark.slow
def test_three_ranks_agree_with_one_and_resume_its_run(tmp_path):
    moving_front(tmp_path / "stopped.npz", stop=7)
    steady, resumed = map(np.array, on_ranks(3, on_three, tmp_path))
    assert steady == approx(np.array(numbers(mixed_streams(1e4, (32, 16)))), abs=1e-8)
    alone = np.array(moving_front(tmp_path / "alone.npz"))
    assert resumed == approx(alone, abs=1e-7)


def test_a_resume_refuses_another_rate(tmp_path):
    path = saved(tmp_path / "case.toml", EXCHANGE)
    assert call("run", path, "--out", tmp_path / "out", "--set", "time.end=0.1").status == 0
    done = call("run", path, "--out", tmp_path / "out", "--resume", "--set", "constants.rate=0.4")
    assert done.status == 2 and "rate of '-> soil'" in done.err
    assert json.loads((tmp_path / "out/summary.json").read_text())["end"] == 0.1


def test_slips_are_pointed_out(tmp_path):
    text = EXCHANGE.replace("water", "O2").replace("time.end = 2", "time.end = 0.01")
    slips = "species.O2.source=-rate*02", "reaction={ equation = '-> soil', rate = '0.5*02' }"
    notes = run(tmp_path, text, *slips, "output.quantities.q={ mean = '02' }", "mesh.regions.all=x < 9")[
        "notes"
    ]
    for words in ("02 in '-rate*02' is read", "02 in '0.5*02' is", "02 in '02' is", "'all' holds every cell"):
        assert sum(words in note for note in notes) == 1
    for changes, words in [
        (["Rate=1"], "write constants.rate"),
        (["constants.U=1", "output.quantities.q={ mean = 'u*U' }"], "name one of O2, soil"),
        (["mesh.regions.a=x < 0.5", "equation.diffusion={ a = 1 }"], "expected a key 'default'"),
    ]:
        done = call("run", tmp_path / "case.toml", "--out", tmp_path / "out", *sets(*changes))
        assert done.status == 2 and words in done.err
