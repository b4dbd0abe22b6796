"""OpenFOAM cases of two cells in a row, stored in each way. A field is uniform, so it tells its step."""

import shutil

import numpy as np
import pytest

import leeward as lw
from support import on_ranks

IN_EACH_CELL = np.array([[0.5, 1.5], [0.5, 0.5]])


def write(path, kind, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"FoamFile {{ version 2.0; format ascii; class {kind}; object {path.name}; }}\n{body}\n")


def store(folder, left, right, steps):
    """One cell, and its fields by time and name."""
    corners = " ".join(f"({x} {y} {z})" for z in (0, 0.1) for y in (0, 1) for x in (left, right))
    mesh = folder / "constant/polyMesh"
    write(mesh / "points", "vectorField", f"8({corners})")
    write(mesh / "faces", "faceList", "6(4(0 4 6 2) 4(1 3 7 5) 4(0 1 5 4) 4(2 6 7 3) 4(0 2 3 1) 4(4 5 7 6))")
    write(mesh / "owner", "labelList", "6(0 0 0 0 0 0)")
    write(mesh / "neighbour", "labelList", "0()")
    write(mesh / "boundary", "polyBoundaryMesh", "1(all { type patch; nFaces 6; startFace 0; })")
    for name, value in steps.items():
        field = f"internalField uniform {value}; boundaryField {{ all {{ type zeroGradient; }} }}"
        write(folder / name, "volScalarField", f"dimensions [0 0 0 0 0 0 0]; {field}")


def collate(case, name, ranks):
    parts = [case / f"processor{rank}" for rank in ranks]
    for file in [file.relative_to(parts[0]) for file in parts[0].rglob("*") if file.is_file()]:
        first, *rest = ((part / file).read_text() for part in parts)
        blocks = enumerate([first, *(text.partition("\n")[2] for text in rest)], ranks[0])
        body = "".join(f"\n// Processor{rank}\n\n{len(text)}\n({text})\n" for rank, text in blocks)
        write(case / name / file, "decomposedBlockData", body)
    for part in parts:
        shutil.rmtree(part)


def case(folder, whole, parts, collated=None):
    folder.mkdir(exist_ok=True)
    if whole is not None:
        store(folder, 0, 2, whole)
    for rank in (0, 1):
        store(folder / f"processor{rank}", rank, rank + 1, parts)
    for name, ranks in (collated or {}).items():
        collate(folder, name, ranks)
    (folder / "case.foam").touch()
    return folder / "case.foam"


RUN = {"0/T": 1, "1e-05/T": 2, "20/T": 3, "100/T": 4}
SERIES = [[0, 1], [1e-5, 2], [20, 3], [100, 4]]
# What the case's own folder and its processors hold, and the right times and values.
CASES = {
    "decomposed": ({"0/T": 1, "0.orig/T": 9}, RUN, None, SERIES),
    "meshed in parallel": (None, RUN, None, SERIES),
    "collated": ({"0/T": 1}, RUN, {"processors2": [0, 1]}, SERIES),
    "collated by host": (None, RUN, {"processors2_0-0": [0], "processors2_1-1": [1]}, SERIES),
    "partly reconstructed": ({"0/T": 1, "20/T": 3}, RUN, None, SERIES),
    "another field reconstructed": ({"0/T": 1, "100/p": 9}, RUN | {"200/p": 9}, None, SERIES),
    "purged once reconstructed": ({"0/T": 1, "1e-05/T": 2, "20/T": 3}, {"100/T": 4}, None, SERIES),
    "set up in parallel": ({"0/T": 9}, RUN, None, SERIES),
    "run again in serial": (RUN, {"0/T": 9, "20/T": 9}, None, SERIES),
}


def steps_of(paths):
    fields = [lw.read_field(path, "t") for path in paths]
    return [[[t, *set(field(IN_EACH_CELL, t).round(9))] for t in field.knots] for field in fields]


def test_each_step_comes_from_where_it_is_on_one_and_three_ranks(tmp_path):
    paths = [case(tmp_path / name, *stored) for name, (*stored, _) in CASES.items()]
    expected = [steps for *_, steps in CASES.values()]
    assert steps_of(paths) == expected
    assert on_ranks(3, steps_of, paths, timeout=200) == expected


def test_a_steady_case_gives_its_last_iteration_or_the_one_asked_for(tmp_path):
    path = case(tmp_path, {"0/T": 1}, RUN)
    write(tmp_path / "system/fvSchemes", "dictionary", "ddtSchemes { default steadyState; }")
    for time, value in [(None, 4), ("last", 4), (20, 3)]:
        field = lw.read_field(path, time=time)
        assert not field.varies_in_time
        assert field(IN_EACH_CELL) == pytest.approx(value)


def test_a_field_does_not_jump_between_processors(tmp_path):
    path = case(tmp_path, None, {"5/T": 1})
    store(tmp_path / "processor1", 1, 2, {"5/T": 3})
    assert lw.read_field(path)([[0, 1 - 1e-9, 1 + 1e-9, 2], [0.5] * 4]) == pytest.approx([1, 2, 2, 3])


def test_a_step_that_is_not_whole_is_refused(tmp_path):
    path = case(tmp_path / "a", {"0/T": 1}, RUN)
    shutil.rmtree(tmp_path / "a/processor1/100")
    with pytest.raises(lw.InputError, match="processor1 lacks 100/T"):
        lw.read_field(path, "T")
    path = case(tmp_path / "b", {"0/T": 1}, RUN, {"processors2": [0, 1]})
    with pytest.raises(lw.InputError, match="unknown array 'U'"):
        lw.read_field(path, "U")
    last = tmp_path / "b/processors2/100/T"
    last.write_text(last.read_text()[:-20])
    with pytest.raises(lw.InputError, match="cut short, in the block of processor1"):
        lw.read_field(path, "T")
    with pytest.raises(lw.InputError, match="no time folders"):
        lw.read_field(case(tmp_path / "c", {}, {}))
