"""Abaqus input files. The expected sizes follow from the text of each."""

import re
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from meshing.samples import sizes, volume

import leeward as lw
from support import on_ranks

# The square (0, 2) x (0, 2), row by row.
NODES = "*Node\n" + "".join(f"{1 + i + 3 * j}, {i}., {j}.\n" for j in range(3) for i in range(3))
CELLS = "1, 1, 2, 5, 4\n2, 2, 3, 6, 5\n3, 4, 5, 8, 7\n4, 5, 6, 9, 8\n"
GRID = f"{NODES}*Element, type=DC2D4\n{CELLS}"
UNIT = "*Element, type=DC2D4\n1, 1, 2, 3, 4\n"
SQUARE = f"*Node\n1, 0, 0\n2, 1, 0\n3, 1, 1\n4, 0, 1\n{UNIT}"
SIDES = "*Surface, name=a\n1, S1\n2, S1\n*Surface, name=b\n2, S1\n2, S2\n4, S2\n"


def part(name, text):
    return f"*Part, name={name}\n{text}*End Part\n"


def instance(name, of="P", text=""):
    return f"*Instance, name={name}, part={of}\n{text}*End Instance\n"


def assembly(*texts):
    return f"*Assembly, name=Assembly\n{''.join(texts)}*End Assembly\n"


def pair(placement, text="", body=SQUARE):
    return part("P", body) + assembly(instance("A"), instance("B", text=placement + "\n"), text)


def block(counts, size, simplices=False):
    """A grid from the origin, with nodes in single precision."""
    dim, places = len(counts), list(np.ndindex(*np.add(counts, 1)))
    number = {place: i for i, place in enumerate(places, 1)}
    ring = [(0, 0), (1, 0), (1, 1), (0, 1)]
    steps = ring if dim == 2 else [(*step, z) for z in (0, 1) for step in ring]
    cells = np.array([[number[tuple(np.add(at, step))] for step in steps] for at in np.ndindex(*counts)])
    if simplices:
        halves = [[0, 1, 2], [0, 2, 3]] if dim == 2 else [[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]]
        cells = cells[:, halves].reshape(2 * len(cells), -1)
    x = (np.array(places) * np.divide(size, counts)).astype(np.float32)
    nodes, elements = ("".join(listed(i, *row) for i, row in enumerate(t, 1)) for t in (x, cells))
    return f"*Node\n{nodes}*Element, type=DC{dim}D{cells.shape[1]}\n{elements}"


def sleeve(inner, outer):
    """Two quarters of rings, one around the other, with these numbers of cells."""
    parts = []
    for name, radius, count in (("P", 1, inner), ("Q", 2, outer)):
        nodes = (listed(1 + i + 2 * j, radius + i, 90 * j / count) for j in range(count + 1) for i in (0, 1))
        cells = (listed(j, j, j + 1, j + 3, j + 2) for j in range(1, 2 * count, 2))
        parts.append(part(name, f"*Node, system=C\n{''.join(nodes)}*Element, type=DC2D4\n{''.join(cells)}"))
    return "".join(parts) + assembly(instance("A"), instance("B", "Q"))


def listed(*numbers):
    return ", ".join(map(str, numbers)) + "\n"


# The text, then its area or volume, its boundaries and its regions.
READ = {
    "a reference point": (
        part("P", GRID)
        + assembly(instance("P-1"), "*Node\n1, -0.5, -0.5\n*Nset, nset=point\n1\n")
        + "*Nset, nset=floor, instance=P-1\n1, 2, 3\n",
        (4, {"floor": 2, "untagged": 6}, {}),
    ),
    "continued lines": (
        f"{NODES}*Element,\n type=DC2D4, \n** remark\n elset=clay,\n1, 1, 2,\n5, 4,\n2, 2, 3, 6, 5",
        (2, {"untagged": 6}, {"clay": 2}),
    ),
    "numbers": (
        f"*Node\n1\n2, 2.0D0,\n\n3, 9, 9\n4, , 30.d-1, 0, 0, 0, 1\n3,\t+2., .3E+1\n{UNIT}",
        (6, {"untagged": 10}, {}),
    ),
    "spelling": (
        f'{NODES}*ELEM , TYPE = dc2d4\n{CELLS}*el set, ELSET="Wet, 1.5"\n1,\n*Elset, els=b, gen\n2, 99, 2\n'
        '*Elset, elset=both\n"WET, 1.5", B,\n*Nset, nset=rim, elset=b, internal\n'
        '*Surf, name=s\n"wet, 1.5", s4',
        (4, {"s": 1, "untagged": 7}, {"Wet, 1.5": 1, "b": 2, "both": 3, "untagged": 1}),
    ),
    "other keywords": (
        f"*Heading\nPart 1, of two\n*Parameter\nk = 1\n{GRID}"
        "*Material, name=m\n*Conductivity\n<k>,\n*Amplitude, input=none.txt\n"
        "*Surface Interaction, name=i\n*Step\n*Node Print, nset=x\nNT\n*Element Output\nHFL\n*End Step\n",
        (4, {"untagged": 8}, {}),
    ),
    "free faces": (
        f"{GRID}*Surface, name=both, combine=union\nskin,\n*Surface, name=skin\nhalf,\n2, S2\n"
        "*Elset, elset=half\n1, 3\n*Surface, name=all\n,\n",
        (4, {"skin": 5, "both": 5, "all": 8}, {"half": 2, "untagged": 2}),
    ),
    "combined surfaces": (
        GRID
        + SIDES
        + "".join(
            f"*Surface, name={w[0]}, combine={w}\na, b\n" for w in ("union", "intersection", "difference")
        ),
        (4, {"a": 2, "b": 3, "u": 4, "i": 1, "d": 1, "untagged": 4}, {}),
    ),
    "surfaces of nodes": (
        f"{GRID}*Nset, nset=n, internal\n1, 2\n*Surface, type=node, name=a\nn, 1.\n3, 0.5\n"
        "*Surface, type=NODE, name=b\n3\n6\n*Surface, name=c, combine=UNION\na, b\n",
        (4, {"a": 2, "b": 1, "c": 3, "untagged": 5}, {}),
    ),
    "shells and lines": (
        GRID.replace("DC2D4", "DS4") + "*Element, type=B21\n5, 1, 2\n*Surface, name=face\n1, SPOS\n"
        "*Surface, name=line\n5, SNEG\n*Surface, name=edge\n4, EDGE\n3, E4\n",
        (4, {"line": 1, "edge": 3, "untagged": 4}, {"face": 1, "untagged": 3}),
    ),
    "the nodes of elements": (
        f"{GRID}*Element, type=T2D2, elset=wire\n5, 1, 2\n*Nset, nset=ends, elset=wire\n",
        (4, {"wire": 1, "ends": 1, "untagged": 7}, {}),
    ),
    "one name in a part and in the assembly": (
        part("Unused", SQUARE)
        + part("P", f"{GRID}*Elset, elset=Set-1\n1\n")
        + assembly(instance("I"), "*Elset, elset=SET-1, instance=i\n2, 3\n"),
        (4, {"untagged": 8}, {"I.Set-1": 1, "SET-1": 2, "untagged": 1}),
    ),
    "two instances": (
        pair(
            "1., 0., 0.",
            "*Elset, elset=far\nb.1\n*Surface, name=floor\nA.1, S1\nB.steel, S1\n"
            "*Surface, name=joint\nA.1, S2\n"
            "*Nset, nset=roof, instance=A\n3, 4\n*Nset, nset=roof\nB.3\n*Surface, name=skin\nfar\n",
            f"{SQUARE}*Elset, elset=steel\n1\n",
        ),
        (
            2,
            {"floor": 2, "joint": 1, "roof": 2, "skin": 3, "untagged": 1},
            {"steel": 2, "A.steel": 1, "B.steel": 1, "far": 1, "A": 1, "B": 1},
        ),
    ),
    "shifted, then turned": (
        pair("0, 1, 0\n0.5, 0.5, 0, 0.5, 0.5, 1, -89.9999990194245", "*Surface, name=s\nB.1, S4\n"),
        (2, {"s": 1, "untagged": 5}, {"A": 1, "B": 1}),
    ),
    "meshes in the instances": (
        part("P", "") + assembly(instance("A", text=GRID), instance('"B 1"', text="2., 1.\n" + SQUARE)),
        (5, {"untagged": 10}, {"A": 4, "B 1": 1}),
    ),
    "a sleeve": (sleeve(1, 1), (4, {"untagged": 4 + 4 * 2**0.5}, {"A": 1.5, "B": 2.5})),
    "a notch": (
        pair(
            "1, 1",
            instance("C", text="1, 0\n") + instance("D", text="-1, 0\n") + instance("E", text="-1, 1\n"),
        ),
        (5, {"untagged": 12}, dict.fromkeys("ABCDE", 1)),
    ),
    "apart": (pair("1.1, 0.5"), (2, {"untagged": 8}, {"A": 1, "B": 1})),
    "a tie with no assembly": (
        f"{SQUARE}*Node\n5, 1, 0\n6, 2, 0\n7, 2, 1\n8, 1, 1\n*Element, type=DC2D4\n2, 5, 6, 7, 8\n"
        "*Surface, name=a\n1, S2\n*Surface, name=b\n2, S4\n*Tie, name=t, adjust=yes\na, b\n",
        (2, {"a": 1, "b": 1, "untagged": 6}, {}),
    ),
    "solids": (
        pair("0, 0, 0\n0, 0, 0, 0, 1, 0, 90", "*Surface, name=s\nB.1\n", block((1, 1, 1), (1, 1, 1))),
        (2, {"s": 5, "untagged": 5}, {"A": 1, "B": 1}),
    ),
    "a pyramid": (
        SQUARE.replace(UNIT, "5, 0, 0, 3\n*Element, type=C3D5\n1, 1, 2, 3, 4, 5\n")
        + "*Surface, name=base\n1, S1\n*Surface, name=upright\n1, S2\n1, S5\n",
        (1, {"base": 1, "upright": 3, "untagged": 10**0.5}, {}),
    ),
    "rods": (
        pair("1", "*Surface, name=end\nB.1, END2\n", "*Node\n1, 0\n2, 1\n*Element, type=DC1D2\n1, 1, 2\n"),
        (2, {"end": 1, "untagged": 1}, {"A": 1, "B": 1}),
    ),
}
MISMATCH = "'[AB]' and '[AB]' overlap, or touch with cells that do not match"
REFUSED = {
    pair("1, 0.5"): MISMATCH,
    pair("1, 0.98"): MISMATCH,
    pair("1.0005, 0"): MISMATCH,
    pair("0.5, 0.5"): MISMATCH,
    pair("0, 0"): MISMATCH,
    **{sleeve(*counts): MISMATCH for counts in [(2, 4), (8, 16), (16, 8), (9, 8)]},
    pair("1, 0", body=GRID): MISMATCH,
    part("P", GRID)
    + part("Q", block((1, 1), (0.2, 0.2)))
    + assembly(instance("A"), instance("B", "Q", ".3, .6\n")): MISMATCH,
    # Two bars that cross, and faces that are split along different diagonals.
    pair("-1, 0, 1\n.5, .5, 0, .5, .5, 1, 90", body=block((1, 1, 1), (9, 1, 1))): MISMATCH,
    pair("0, 0, 1\n.5, .5, 0, .5, .5, 1, 90", body=block((1, 1, 1), (1, 1, 1), True)): MISMATCH,
    pair(
        "2, 0", "*Surface, name=a\nA.1, S2\n*Surface, name=b\nB.1, S4\n*Tie\na, b\n"
    ): "TIE links 'a' and 'b'",
    pair("1, 0", "*Elset, elset=e\n1\n"): "element 1 is used, but not defined",
    pair("1, 0", "*Elset, elset=e, instance=C\n1\n"): "unknown instance 'c'",
    pair("1, 0", "*Instance, name=C, library=old\n"): "unknown parameter of .INSTANCE 'library'",
    pair("1, 0", instance("C", "Q")): "unknown part 'q'",
    pair("1, 0", instance("a")): "'a' is defined twice",
    pair("1, 0\n0, 0, 0, 0, 0, 0, 90"): "turned about one point",
    GRID + UNIT: "element 1 is defined twice",
    GRID + "5, 1, 2, 3, 10\n": "node 10 is used, but not defined",
    GRID + "5, 1, 2, 3\n6, 1, 2, 3, 4, 5\n": "DC2D4 does not have a number and 4 nodes",
    GRID.replace("9, 2.", "9, <width>"): "'<width>' where a finite number",
    GRID.replace("9, 2.", "9, nan"): "'nan' where a finite number",
    GRID.replace("9, 2.", "9.5, 2."): "9.5 where a whole number",
    GRID.replace("DC2D4", "C3D27"): "type 'C3D27'",
    GRID.replace("DC2D4", "SPRING1"): "type 'SPRING1'",
    GRID.replace("*Node", "*Node, system=T"): "unknown SYSTEM of .NODE 'T'",
    GRID + "*Elset, elset=a\nb\n": "'b' is used before it is defined",
    GRID + "*Surface, name=a\n1, SPOS\n": "face 'SPOS'",
    GRID + "*Surface, name=a\n1, INTERIOR\n": "face 'INTERIOR'",
    block((1, 1, 1), (1, 1, 1)) + "*Surface, name=a\n1, E1\n": "face 'E1'",
    GRID + "*Surface, name=a, type=cutting surface\n": "'cutting surface'",
    GRID + SIDES + "*Surface, name=c, crop\na\n": "parameter of .SURFACE 'crop'",
    "*System\n0, 0, 0, 1, 0, 0\n2, 0, 0\n" + GRID: "lie on one line",
    GRID + "*MPC\nBEAM, 1, 2\nLinear, 2, 1, 3\n": "MPC LINEAR",
    NODES: "no points or no cells",
    "*Include, input=a.inp": "includes itself",
    "*Include, input=absent.inp": "absent.inp: no such file",
    **{
        f"{GRID}*{word}\n1, 2\n": word.upper()
        for word in ("Ngen", "Nfill", "Ncopy", "Nmap", "Elgen", "Elcopy")
    },
}


def read(folder, text):
    if MPI.COMM_WORLD.rank == 0:
        (folder / "a.inp").write_text(text)
    return lw.read_mesh(folder / "a.inp")


def check_read(folder, name):
    text, (size, boundaries, regions) = READ[name]
    domain = read(folder, text)
    found = sizes(domain)
    assert volume(domain) == pytest.approx(size), name
    assert (found["boundaries"], found["regions"]) == (pytest.approx(boundaries), pytest.approx(regions)), (
        name
    )


def check_refused(folder, text):
    with pytest.raises(lw.InputError, match=REFUSED[text]):
        read(folder, text)


@pytest.mark.parametrize("name", READ)
def test_what_is_read(tmp_path, name):
    check_read(tmp_path, name)


@pytest.mark.parametrize("text", REFUSED, ids=REFUSED.values())
def test_what_is_refused(tmp_path, text):
    check_refused(tmp_path, text)


def check_all(folder):

    for name in READ:
        check_read(Path(folder), name)
    for text in REFUSED:
        check_refused(Path(folder), text)
    problem = lw.Problem(
        read(Path(folder), READ["two instances"][0]),
        diffusion=1,
        reaction={"A": 0, "B": 1},
        source={"A": 0, "B": 3},
    )
    return lw.solve(problem, "galerkin").minimum(over="A")


def test_the_same_on_three_ranks_and_heat_crosses_a_joint(tmp_path):
    assert on_ranks(3, check_all, tmp_path, timeout=200) == pytest.approx(3)


ROOT_3 = 3**0.5


@pytest.mark.parametrize(
    ("text", "points"),
    [
        (
            "*Node, system=C\n1, 1\n2, 2\n3, 2, 30\n4, 1, 30\n",
            [(1, 0), (2, 0), (ROOT_3, 1), (ROOT_3 / 2, 0.5)],
        ),
        (
            "*Node, system=S\n1\n2, 1\n3, 1, 90\n4, 2, 90, 30\n",
            [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, ROOT_3, 1)],
        ),
        (
            "*System\n5, 6\n*Node\n1\n2, 1\n*System\n*Node\n3, 6, 7\n4, 5, 7\n",
            [(5, 6), (6, 6), (6, 7), (5, 7)],
        ),
        (
            "*System\n1, 1, 0, 1, 5, 3\n*Node, system=C\n1\n2, 2\n3, 3, 90\n4, 4, 0, 1\n",
            [(1, 1, 0), (1, 3, 0), (-2, 1, 0), (1, 5, 1)],
        ),
        (
            "*System\n0, 0, 0, 0, 2, 0\n0, 7, 7\n*Node\n1\n2, 1\n3, 0, 2\n4, 0, 0, 3\n",
            [(0, 0, 0), (0, 1, 0), (0, 0, 2), (3, 0, 0)],
        ),
    ],
)
def test_coordinate_systems(tmp_path, text, points):
    dim = len(points[0])
    x = read(tmp_path, text + (UNIT if dim == 2 else UNIT.replace("2D", "3D"))).mesh.geometry.x[:, :dim]
    assert np.linalg.norm(x[:, None] - points, axis=2).min(axis=0).max() < 1e-14


def test_included_files(tmp_path):
    (tmp_path / "my parts").mkdir()
    (tmp_path / "my parts/nodes.txt").write_text(NODES.partition("\n")[2].strip())
    (tmp_path / "my parts/cells.txt").write_text(CELLS)
    (tmp_path / "my parts/b.inp").write_text(
        '*Node,\n input="my parts/nodes.txt", nset=n\n*Element, inp=cells.txt, type=DC2D4, elset=all'
    )
    domain = read(tmp_path, '*INCLUDE, INPUT="my parts\\b.inp"\n*Elset, elset=one, internal\n1\n')
    assert sizes(domain) == {"boundaries": {"untagged": 8}, "regions": {"all": 4}}


def test_what_names_nothing_is_noted(tmp_path):
    wire = part("W", "*Node\n1, 5\n2, 6\n*Element, type=R2D2\n1, 1, 2\n")
    surfaces = "*Surface, name=tool, type=segments\nSTART, 0, 0\n*Surface, name=core, type=node\nA.5\n"
    notes = read(
        tmp_path, part("P", GRID) + wire + assembly(instance("A"), instance("B", "W"), surfaces)
    ).notes
    assert set(re.findall(r"'(\w+)' has no ", " ".join(notes))) == {"B", "tool", "core"}


@given(seed=st.integers(0, 2**32), dim=st.sampled_from([2, 3]), matches=st.booleans())
def test_blocks_anywhere_are_joined_if_they_match_and_refused_if_not(tmp_path_factory, seed, dim, matches):
    rng = np.random.default_rng(seed)
    size, counts = rng.uniform(0.2, 5, dim) * 10.0 ** rng.integers(-6, 4), rng.integers(1, 4, dim)
    other = counts + np.eye(dim, dtype=int)[rng.integers(1, dim) * (not matches)]
    turn = listed(0, 0, 0, *(rng.normal(size=3) if dim == 3 else (0, 0, 1)), rng.uniform(0, 360))
    shift = rng.uniform(-3, 3, dim) * size
    text = part("P", block(counts, size, seed % 2)) + part("Q", block(other, size, seed % 3 == 0))
    uses = (
        instance("A", "P", listed(*shift) + turn),
        instance("B", "Q", listed(*shift + size * np.eye(dim)[0]) + turn),
    )
    folder = tmp_path_factory.mktemp("blocks")
    if not matches:
        with pytest.raises(lw.InputError, match=MISMATCH):
            read(folder, text + assembly(*uses))
        return
    (folder / "a.inp").write_text(text + assembly(*uses))
    lengths = size * [2, 1, 1][:dim] / size[0]
    found = sizes(lw.read_mesh(folder / "a.inp", scale=1 / size[0]))["boundaries"]
    assert found == {"untagged": pytest.approx(2 * (lengths.prod() / lengths).sum(), rel=1e-5)}
