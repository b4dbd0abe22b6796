"""The rule of the output folder: only Leeward's own files go, never an input, and never too early."""

import csv
import json
import os
import resource
import shutil
import signal
from pathlib import Path
from unittest.mock import Mock

from mpi4py import MPI

import pytest

import leeward as lw
from cli_support import call, contents, read_summary, sets
from leeward.drawing import canvas
from leeward.output.files import Series
from leeward.runs import folder
from leeward.studies import sweeping
from support import on_ranks

CASE = """\
mesh = { interval = [0, 1], cells = 8 }
constants = { U = 1 }
equation = { velocity = "U", diffusion = 0.1, reaction = 2 }
boundary.left.inflow = 1
method.name = "supg"
output = { points = { middle = 0.5, outlet = 1 }, csv = true, picture = false }
"""
DATA = "middle,outlet\n0.372,0.178\n0.363,0.174\n"
TIME = sets('time={end=0.4,step=0.1,scheme="bdf2"}', "output.checkpoint=0")
DRAWN = sets("output.picture=true")
COMMANDS = {
    "run": ["run"],
    "in time": ["run", *TIME],
    "compare": ["compare", "--methods", "supg", *DRAWN],
    "converge": ["converge"],
    "sweep": ["sweep", "--vary", "U=1,2"],
    "fit": ["fit", "--data", "data.csv", "--vary", "U"],
}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(canvas, "_present", lambda draw, path: path.write_bytes(os.urandom(9)))
    Path("case.toml").write_text(CASE)
    Path("data.csv").write_text(DATA)
    Path("out").mkdir()


def do(command, *more, status=0, out="out"):
    name, *options = COMMANDS[command]
    done = call(name, "case.toml", "--out", out, *options, *more)
    assert done.status == status, done.err
    return done


def stop(*more, frames=2):
    """A run in time that gets Ctrl-C as it comes to write a frame."""
    add = Series.add
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            Series, "add", lambda s, u: signal.raise_signal(signal.SIGINT) if s.times[frames:] else add(s, u)
        )
        do("in time", *more, status=130)


def speeds(name="sweep.csv"):
    with Path("out", name).open() as file:
        return [row["constants.U"] for row in csv.DictReader(file) if row["outlet"]]


@pytest.mark.parametrize("command", COMMANDS)
def test_each_file_is_refused_before_the_solve_once_it_is_edited(command, monkeypatch):
    do(command, *DRAWN)
    shutil.copytree("out", "copy", copy_function=shutil.copyfile)
    do(command, *DRAWN, out="copy")
    monkeypatch.setattr(lw.SUPG, "weak_form", None)
    for name, content in contents("out").items():
        Path("out", name).write_bytes(content + b"mine")
        before = contents("out")
        assert f"{name} is not" in do(command, *DRAWN, status=2).err
        assert contents("out") == before
        Path("out", name).write_bytes(content)


def test_files_that_no_result_needs_stay():
    do("in time", *DRAWN)
    mine = dict.fromkeys(["energy.csv", "solution.png", "solution_frames/000001.vtu", "fit.png"], b"mine")
    for name, content in mine.items():
        Path("out", name).write_bytes(content)
    do("run")
    do("fit")
    assert mine.items() <= contents("out").items()
    assert not {"balance.csv", "solution_frames/000000.vtu"} & contents("out").keys()


@pytest.mark.parametrize(
    ("command", "name", "arguments"),
    [
        ("run", "solution.pvd", sets("equation.source={file='out/solution.pvd'}")),
        ("run", "solution.csv", sets("equation.source={file='link.csv'}")),
        ("run", "solution.vtu", sets("mesh={file='out/solution.vtu'}", "boundary={}")),
        ("run", "solution.vtu", sets("equation.source={file='mine.pvd'}")),
        ("sweep", "sweep.csv", ["--vary", "equation.source=0,{file='out/sweep.csv'}"]),
        ("fit", "fit.csv", ["--data", "out/fit.csv"]),
    ],
)
def test_an_input_is_never_replaced(command, name, arguments):
    do(command)
    Path("link.csv").symlink_to("out/solution.csv")
    if command == "run":
        Path("mine.pvd").write_text(Path("out/solution.pvd").read_text().replace('file="', 'file="out/'))
    if command == "fit":
        Path("out/fit.csv").write_text(DATA)
    before = contents("out")
    assert f"{name} is an input" in do(command, *arguments, status=2).err
    assert contents("out") == before


def test_an_input_is_not_removed_as_an_old_result():
    do("run")
    before = contents("out")
    do("run", *sets("equation.source={file='out/solution.pvd'}", "output.fields=false"))
    assert all(contents("out")[name] == before[name] for name in ("solution.pvd", "solution.vtu"))


@pytest.mark.parametrize("command", COMMANDS)
def test_results_stay_until_the_pictures_of_the_next_are_drawn(command, monkeypatch):
    do(command, *DRAWN)
    before = contents("out")
    monkeypatch.setattr(canvas, "_present", lambda *_: signal.raise_signal(signal.SIGINT))
    monkeypatch.setattr(folder, "_QUICK", 0)
    do(command, *DRAWN, status=130)
    names = [name for name in before if not name.startswith((".", "sweep.json"))]
    assert [name for name in names if contents("out")[name] != before[name]] == []
    assert Path("out/unfinished").exists() == (command != "compare")


def test_a_picture_that_fails_spares_the_old_one(monkeypatch):
    do("run", *DRAWN)
    old = Path("out/solution.png").read_bytes()
    monkeypatch.setattr(canvas, "_present", Mock(side_effect=lw.SolveError("no renderer.")))
    assert "The solution.png that is there is older." in do("run", *DRAWN).out
    assert Path("out/solution.png").read_bytes() == old


def test_a_file_that_appears_during_the_solve_costs_neither_it_nor_the_result(monkeypatch):
    monkeypatch.setattr(canvas, "_present", lambda *_: Path("out/solution.csv").write_text("mine"))
    assert "The new results are in out/unfinished." in do("run", *DRAWN, status=2).err
    assert Path("out/solution.csv").read_text() == "mine"
    assert read_summary("out/unfinished")["unknowns"] == 9


def test_a_stopped_run_outlasts_others_and_is_resumed():
    stop()
    before = contents("out/unfinished")
    for _ in range(2):
        do("in time", *sets("equation.source=sqrt(0.02 - t)"), status=2)
    assert sorted(path.name for path in Path("out").iterdir()) == ["unfinished", "unfinished-2"]
    assert "out/unfinished holds a stopped run" in do("in time", *sets("constants.U=2")).out
    stop(frames=1)
    do("run")
    assert contents("out/unfinished") == before
    assert "resumed at t = 0.2" in do("in time", "--resume").out
    assert not Path("out/unfinished").exists()


def test_a_resume_takes_the_run_with_its_own_steps():
    do("in time")
    stop(*sets("time.step=0.05"))
    assert "resumed at t = 0.1" in do("in time", "--resume", *sets("time.step=0.05")).out


@pytest.mark.parametrize("is_killed", [False, True])
def test_foreign_files_in_a_stopped_run_stay(is_killed):
    stop()
    work = Path("out/unfinished")
    if is_killed:
        (work / ".leeward.json").unlink()
    (work / "solution_frames/000003.vtu").write_text("mine")
    assert "000003.vtu is not Leeward's" in do("in time", "--resume", status=2).err
    (work / "solution_frames/000003.vtu").rename(work / "solution_frames/mine.vtu")
    (work / "solution.csv").write_text("mine")
    do("in time", "--resume")
    do("in time")
    assert contents(work) == {"solution.csv": b"mine", "solution_frames/mine.vtu": b"mine"}


def test_a_study_that_fails_goes_beside_a_whole_one():
    do("converge")
    before = contents("out")
    unstable = sets('time={end=0.1,step=0.012,scheme="ssp-rk2"}')
    assert "are in out/unfinished" in do("converge", *unstable, status=2).err
    assert before.items() < contents("out").items()
    assert len(json.loads(Path("out/unfinished/convergence.json").read_text())["levels"]) == 2


def test_an_interrupted_sweep_keeps_its_runs_and_the_earlier_table(monkeypatch):
    do("sweep")
    solve, turns = sweeping.solve_case, iter([True, True])
    with monkeypatch.context() as patch:
        patch.setattr(
            sweeping,
            "solve_case",
            lambda *a: solve(*a) if next(turns, 0) else signal.raise_signal(signal.SIGINT),
        )
        assert call("sweep", "case.toml", "--out", "out", "--vary", "U=3,4,5").status == 130
    assert (speeds(), speeds("sweep_others.csv")) == (["1", "2"], ["3", "4"])
    found = lw.sweep("case.toml", {"U": [3, 4, 5]}, out="out", resume=True)
    assert (speeds(), found["notes"][-1]) == (list("34512"), "4 of the 5 runs were kept from before.")
    assert not Path("out/sweep_others.csv").exists()


def test_long_runs_that_end_together_are_each_saved_at_once(monkeypatch):
    run, saved = sweeping._run, []

    def long_run(*given):
        saved.append(speeds() if Path("out/sweep.csv").exists() else [])
        return run(*given) | {"seconds": 3600.0}

    monkeypatch.setattr(sweeping, "_run", long_run)
    lw.sweep("case.toml", {"U": [1, 2, 3, 4]}, out="out")
    assert saved[-1] == ["1", "2", "3"]


def test_the_tables_of_a_sweep_outlast_its_report():
    for values in ([1], [2]):
        lw.sweep("case.toml", {"U": values}, out="out")
    Path("out/sweep.json").unlink()
    lw.sweep("case.toml", {"U": [3]}, out="out")
    assert [speeds(f"{stem}.csv") for stem in ("sweep_others-2", "sweep-2", "sweep")] == [["1"], ["2"], ["3"]]


@pytest.mark.parametrize("command", ["run", "in time"])
def test_a_stopped_run_is_no_output_folder(command):
    stop()
    before = contents("out")
    assert "holds a stopped run" in do(command, out="out/unfinished", status=2).err
    assert contents("out") == before


def faults_of_the_release(place):
    """Each once lost something under the defaults."""
    os.chdir(place)

    def prepare(name, text):
        if MPI.COMM_WORLD.rank == 0:
            Path("out", name).write_text(text)

    def sweep(values, *more):
        call("sweep", "case.toml", "--out", "out", "--vary", f"U={values}", *more)
        return "".join(speeds())

    prepare("fit.csv", DATA)
    do("fit", "--data", "out/fit.csv", status=2)
    prepare("summary.json", '{"project": "mine", "files": ["fit.csv"]}')
    do("run", status=2)
    assert Path("out/fit.csv").read_text() == DATA
    failing = sets('solver.petsc={ksp_type="richardson",pc_type="none",ksp_max_it=1}')
    tables = [sweep("1,2,3,4"), sweep("5", "--resume"), sweep("1,2", *failing), sweep("6,7")]
    return [*tables, "".join(sorted(speeds("sweep_others.csv")))]


@pytest.mark.parametrize("ranks", [1, 3])
def test_the_faults_of_the_release(tmp_path, ranks):
    found = faults_of_the_release(tmp_path) if ranks == 1 else on_ranks(3, faults_of_the_release, tmp_path)
    assert found == ["1234", "51234", "51234", "67", "12345"]


def test_a_folder_in_use_is_refused(monkeypatch):
    monkeypatch.setattr(folder, "_LOCK_SECONDS", 0)
    with folder.OutputFolder("out", "fit") as other:
        other.claim(MPI.COMM_WORLD, [])
        assert "another run" in do("run", status=2).err
        assert other.stage.exists()


def test_init_on_a_full_disk_leaves_no_file():
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        done = call("init", "mixer")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (done.status, "no room" in done.err, list(Path().glob("mixer*"))) == (1, True, [])
