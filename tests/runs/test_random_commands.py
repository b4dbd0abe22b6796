"""Random sequences of commands, failing and interrupted ones among them, lose nothing that matters."""

import json
import os
import random
import re
import signal
from collections import Counter
from itertools import count
from pathlib import Path

import numpy as np
import pytest

from cli_support import call, contents, sets
from leeward.drawing import canvas

CASE = """\
mesh = { interval = [0, 1], cells = 4 }
constants = { U = 1 }
equation = { velocity = "U", diffusion = 0.1, reaction = 2 }
boundary.left.inflow = 1
method.name = "supg"
output.points = { middle = 0.5, outlet = 1 }
"""
DATA = "middle,outlet\n0.372,0.178\n"
NAMES = [
    *(f"solution.{suffix}" for suffix in ("pvd", "vtu", "csv", "png")),
    *(f"{stem}.{suffix}" for stem in ("convergence", "sweep", "fit") for suffix in ("json", "csv", "png")),
    *("summary.json", "energy.csv", "checkpoint.npz", "comparison.png", "unfinished/solution.csv"),
    *("solution_frames/000001.vtu", "solution_frames/mine.vtu", "unfinished/solution_frames/mine.vtu"),
]
IN_TIME = sets('time={end=0.3,step=0.1,scheme="bdf2"}', "output.checkpoint=0")


def command(chance):
    speed = sets(f"constants.U={chance.choice([1, 2])}")
    speeds = ",".join(map(str, chance.sample(range(1, 7), 2)))
    name, *options = chance.choice(
        [
            ["run", *speed],
            ["run", *sets("equation.source={file='solution.csv'}")],
            *2 * [["run", *speed, *IN_TIME]],
            ["run", *speed, *IN_TIME, "--resume"],
            ["compare", "--methods", "supg"],
            ["converge", "--levels", 2],
            ["sweep", "--vary", f"U={speeds}"],
            ["sweep", "--vary", f"U={speeds}", "--resume"],
            ["fit", "--vary", "U", "--data", chance.choice(["data.csv", "fit.csv"])],
        ]
    )
    options += sets(*(f"output.{key}={chance.choice(['true', 'false'])}" for key in ("picture", "csv")))
    failing = "equation.source=sqrt(0.15 - t)" if IN_TIME[1] in options else "equation.source=sqrt(x - 0.5)"
    return [name, "case.toml", "--out", ".", *options, *sets(failing) * (chance.random() < 0.2)]


def stopped_runs(foreign):
    """The files of each run that has got past its start, by folder."""
    found = {}
    for file in Path().glob("unfinished*/checkpoint.npz"):
        with np.load(file) as archive:
            if json.loads(archive["header"].tobytes())["steps"]:
                files = {f"{file.parent}/{name}": each for name, each in contents(file.parent).items()}
                found[file.parent] = {
                    n: each for n, each in files.items() if n not in foreign and "/." not in n
                }
    return found


def sweep_rows(foreign):
    stored = {} if "sweep.json" in foreign else json.loads(contents(".").get("sweep.json", "{}"))
    runs = [*stored.get("runs", ()), *stored.get("other_runs", ())]
    return {(run["digest"], round(run["quantities"]["outlet"], 9)) for run in runs if not run["failure"]}


@pytest.mark.parametrize("seed", range(4))
def test_nothing_is_lost(tmp_path, monkeypatch, seed):
    chance, statuses, turn = random.Random(seed), Counter(), {}
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        canvas, "_present", lambda _, path: (os.fsync(0), path.write_bytes(chance.randbytes(9)))
    )
    # Each write is a moment for Ctrl-C.
    monkeypatch.setattr(os, "fsync", lambda _: next(turn["left"]) or signal.raise_signal(signal.SIGINT))
    foreign = {"case.toml": CASE.encode(), "data.csv": DATA.encode()}
    for name, content in foreign.items():
        Path(name).write_bytes(content)
    for _ in range(30):
        if chance.random() < 0.4:
            name = chance.choice(NAMES)
            listing = json.dumps({"format": 1, "files": ["case.toml", *NAMES]})
            foreign[name] = (listing if name.endswith("json") else DATA).encode()
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Path(name).unlink(missing_ok=True)
            Path(name).write_bytes(foreign[name])
        arguments, before = command(chance), contents(".")
        stopped, rows = stopped_runs(foreign), sweep_rows(foreign)
        turn["left"] = count(
            -chance.randrange(40 if IN_TIME[1] in arguments else 8) if chance.random() < 0.4 else 1
        )
        status, _, said = call(*arguments)
        statuses[status] += 1
        after, story = contents("."), (arguments, said)
        assert "unexpected" not in said, story
        inputs = [name for name in before if any(name in str(word) for word in arguments)]
        assert [name for name in foreign if after.get(name) != foreign[name]] == [], story
        assert [name for name in inputs if after.get(name) != before[name]] == [], story
        assert rows <= sweep_rows(foreign), story
        changed = [path for path, files in stopped.items() if not files.items() <= after.items()]
        assert len(changed) <= (arguments[0] == "run" and "--resume" in arguments), story
        assert status == 0 or stopped.keys() <= stopped_runs(foreign).keys(), story
        # The user does what a refusal asks for.
        if refused := re.search(r"(\S+) is not Leeward's", said):
            assert foreign.pop(refused[1], None), story
            Path(refused[1]).unlink()
    assert statuses[0] >= 5 and statuses[130] and statuses[2], statuses
