"""Checkpoints, and runs on several ranks."""

import json
import math
import os
import resource
import shutil
import signal
import time
from pathlib import Path

import numpy as np
import pytest

import leeward as lw
from leeward.expressions.expression import Expression
from support import on_ranks, start

HERE = Path(__file__).resolve()
POINTS = [(0.3, 0.4), (0.55, 0.7), (1, 0.2)]
RUNS = {
    "bdf2": {"method": "supg", "scheme": "bdf2", "step": 0.02},
    "chosen": {"method": "supg", "scheme": "cn-ab2", "tolerance": 1e-3},
    "coupled": {"method": "supg", "scheme": "dg1", "step": 0.05, "mass": "lumped"},
    "default": {"tolerance": 1e-2, "step": 0.1},
}


def swirl(cells=8):
    return lw.Problem(
        lw.rectangle((0, 0), (1, 1), cells, shape="triangle"),
        velocity=["1 + t", "0.5*x"],
        diffusion=0.01,
        boundary={"left": lw.Value("y*cos(3*t)"), "bottom": lw.Inflow(0.5)},
    )


def swirling(name, **options):
    return lw.evolve(swirl(), initial="x*y", end=0.4, times=[0.13], **RUNS[name], **options)


def record(run):
    last = run.run()
    balance = last.balance
    assert abs(balance.remainder) < 1e-12
    return [
        *last.at(POINTS),
        *balance.inflow.values(),
        balance.storage,
        run.min,
        run.max,
        run.steps,
        len(run.notes),
    ]


def interrupt(folder):
    """Save each run part of the way, and finish it."""
    records = {}
    for name in RUNS:
        run = swirling(name)
        next(state for state in run if state.time > 0.15)
        run.save(Path(folder) / name, {"rows": 7})
        records[name] = record(run)
    return records


def finish(folder):
    runs = {name: swirling(name, checkpoint=Path(folder) / name, resume=True) for name in RUNS}
    for run in runs.values():
        assert run.extra == {"rows": 7}
        assert 0.15 < run.time < 0.3
        run.checkpoint_seconds = math.inf
    return {name: record(run) for name, run in runs.items()}


def grown_bytes():
    """The gain in resident memory over 50 steps that each assemble and factor anew."""
    run = lw.evolve(swirl(40), "supg", initial=0, end=0.07, step=0.001, scheme="crank-nicolson")
    statm = Path("/proc/self/statm")
    pages = [int(statm.read_text().split()[1]) if statm.exists() else None for _ in run]
    return pages[0] and (pages[-1] - pages[20]) * resource.getpagesize()


def in_parallel(from_one, from_two):
    return finish(from_one), interrupt(from_two), grown_bytes()


@pytest.fixture(scope="module")
def two_ranks(tmp_path_factory):
    from_one, from_two = (tmp_path_factory.mktemp(name) for name in ("one", "two"))
    whole = interrupt(from_one)
    *records, grown = on_ranks(2, in_parallel, from_one, from_two)
    return whole, [*records, finish(from_two)], grown


@pytest.mark.parametrize("name", RUNS)
def test_a_run_is_the_same_on_other_ranks_and_across_a_resume(two_ranks, name):
    whole, others, _ = two_ranks
    for records in others:
        assert records[name] == pytest.approx(whole[name], abs=1e-10)


def test_memory_does_not_grow_with_the_steps(two_ranks):
    if (grown := two_ranks[-1]) is None:
        pytest.skip("this system does not report resident memory")
    # One leaked matrix a step would be 4 MB on each rank.
    assert grown < 1.5e6


def line(method="galerkin", cells=6, initial="x", velocity=1, inflow="sin(t)", **options):
    problem = lw.Problem(
        lw.interval(0, 1, cells), velocity=velocity, diffusion=0.1, boundary={"left": lw.Value(inflow)}
    )
    return lw.evolve(
        problem, method, initial=initial, **{"end": 0.5, "step": 0.1, "scheme": "bdf2"} | options
    )


def save_every_step(path):
    run = line(end=1.0, step=1e-3, checkpoint=path)
    run.checkpoint_seconds = 0
    for state in run:
        # The last state waits for the kill.
        time.sleep(300 if state.time > 0.99 else 0)


def test_a_killed_run_resumes(tmp_path):
    path = tmp_path / "state.npz"
    call = f"import leeward, runpy; runpy.run_path({str(HERE)!r})['save_every_step']({str(path)!r})"
    process, deadline = start("-c", call), time.monotonic() + 200
    try:
        while not path.exists() and process.poll() is None and time.monotonic() < deadline:
            time.sleep(0.05)
    finally:
        os.killpg(process.pid, signal.SIGKILL)
    errors = process.communicate()[1]
    resumed = line(end=1.0, step=1e-3, checkpoint=path, resume=True)
    assert 0 < resumed.time < 1, errors
    assert resumed.run().u.x.array == pytest.approx(line(end=1.0, step=1e-3).run().u.x.array, abs=1e-12)
    assert resumed.steps == 1000


def test_format_1_stays_readable_and_goes_on_to_a_later_end(tmp_path):
    path = shutil.copy(HERE.with_name("format_1.npz"), tmp_path)
    resumed = line(end=1.0, checkpoint=path, resume=True)
    assert (resumed.time, resumed.steps) == (0.5, 5)
    last, whole = resumed.run(), line(end=1.0).run()
    assert last.u.x.array == pytest.approx(whole.u.x.array, abs=1e-12)
    assert last.balance.inflow == pytest.approx(whole.balance.inflow, abs=1e-12)
    assert [state.time for state in line(end=1.0, checkpoint=path, resume=True)] == [1.0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cells": 7}, "mesh is 6 intervals, and here it is 7"),
        ({"velocity": 1 + 1e-8}, "velocity differs"),
        ({"inflow": "sin(2*t)"}, "condition on 'left' differs"),
        ({"initial": "1 - x"}, "initial state differs"),
        ({"scheme": "dg1"}, "scheme is bdf2"),
        ({"method": "supg"}, "method is galerkin"),
        ({"mass": "lumped"}, "mass is consistent"),
        ({"start": 0.1}, "start is 0.0"),
        ({"end": 0.3}, "expected 0.5 or more"),
    ],
)
def test_a_checkpoint_of_another_problem_is_refused(tmp_path, change, message):
    path = shutil.copy(HERE.with_name("format_1.npz"), tmp_path)
    with pytest.raises(lw.InputError, match=message):
        line(checkpoint=path, resume=True, **change)


def test_a_resume_sees_an_edit_between_the_sampled_times(tmp_path):
    def table(height):
        (tmp_path / "feed.csv").write_text(f"t,c\n0,0\n0.1,0\n0.11,{height}\n0.12,0\n9,0\n")
        return lw.read_field(tmp_path / "feed.csv")

    def text(height):
        return Expression("h*(t > 0.1)*(t < 0.12)", {"h": height})

    for feed in (table, text):
        line(inflow=feed(1), checkpoint=tmp_path / "state").run()
        with pytest.raises(lw.InputError, match="condition on 'left' differs"):
            line(inflow=feed(5), checkpoint=tmp_path / "state", resume=True)
    respelled = line(inflow="1 * (t>.1) * (t<.12)", checkpoint=tmp_path / "state", resume=True)
    assert respelled.time == 0.5


@pytest.mark.parametrize(
    ("method", "scheme"), [("auto", "bdf2"), ("auto", "auto"), ("afc", "crank-nicolson")]
)
def test_format_1_of_the_bounded_methods_resumes(tmp_path, method, scheme):
    path = shutil.copy(HERE.with_name(f"format_1_{method}_{scheme}.npz"), tmp_path)
    resumed = line(method, scheme=scheme, end=1.0, checkpoint=path, resume=True)
    assert resumed.time == 0.5
    last = resumed.run()
    assert last.u.x.array == pytest.approx(line(method, scheme=scheme, end=1.0).run().u.x.array, abs=0.05)
    assert abs(last.balance.remainder) < 1e-12


def test_a_missing_file_starts_afresh(tmp_path):
    run = line(checkpoint=tmp_path / "state", resume=True)
    assert (run.time, "no checkpoint" in run.notes[0]) == (0, True)
    run.run()
    assert line(checkpoint=tmp_path / "state", resume=True).time == 0.5
    with pytest.raises(lw.InputError, match="JSON"):
        run.save(tmp_path / "state", {"rows": {1, 2}})


def test_unreadable_checkpoints_are_refused(tmp_path):
    good, path = HERE.with_name("format_1.npz"), tmp_path / "state.npz"
    with np.load(good) as archive:
        header, values = json.loads(archive["header"].tobytes()), archive["values"]

    def refused(message):
        with pytest.raises(lw.InputError, match=message):
            line(checkpoint=path, resume=True)

    flipped = good.read_bytes().replace(values.tobytes(), (-values).tobytes())
    for content in (b"", b"x,u\n", good.read_bytes()[:-40], flipped):
        path.write_bytes(content)
        refused("damaged")
    for change, stored, message in [
        ({"format": 4}, values, "has checkpoint format 4"),
        ({"pace": None}, values, "damaged"),
        ({"fingerprint": []}, values, "damaged"),
        ({}, values[:, 1:], "damaged"),
        ({}, values.astype(object), "damaged"),
    ]:
        np.savez(path, header=np.frombuffer(json.dumps(header | change).encode(), np.uint8), values=stored)
        refused(message)
