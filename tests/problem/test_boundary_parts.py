"""Named parts of a boundary: which facets they hold, and whose condition."""

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx.mesh import create_unit_square

import leeward as lw
from cli_support import run
from leeward.flows.flow import FIT
from leeward.flows.geometry import flow_rates
from leeward.meshing.describe import describe
from leeward.meshing.refinement.simplices import as_simplices
from leeward.meshing.refinement.uniform import refined_uniformly
from support import ROOT, on_ranks

PATCH = {"patch": "y == 0 and 0.25 < x < 0.5"}


def square(boundaries=PATCH, cells=8, **options):
    return lw.rectangle((0, 0), (1, 1), cells, boundaries=boundaries, **options)


def sizes(domain):
    rows = [line.split() for line in describe(domain).split("\n\n")[1].splitlines()[1:]]
    return {row[0]: float(row[3]) for row in rows}


@pytest.mark.parametrize(("unit", "origin"), [(1e-6, 0), (1, 0), (1e3, 0), (1, 5e6)])
@pytest.mark.parametrize("shape", ["hexahedron", "tetrahedron"])
def test_equality_bears_round_off_in_any_unit(unit, origin, shape):
    axis = origin + unit * np.cumsum([0, 0.1, 0.1, 0.1]) * (1 + 2e-16)
    axis[-1] = np.nextafter(axis[-1], np.inf)
    top, edge = origin + 0.3 * unit, origin + 0.1 * unit
    parts = {"lid": f"y == {top!r} and x < {edge!r}", "rest": f"y >= {top!r} and not x <= {edge!r}"}
    domain = lw.grid(axis, axis, axis, shape=shape, boundaries=parts)
    found = sizes(domain)
    assert [found["lid"] / unit**2, found["rest"] / unit**2] == pytest.approx([0.03, 0.06], rel=1e-5)
    assert "top" not in found and domain.notes == ()


def test_equality_does_not_reach_across_a_thin_cell():
    domain = lw.grid([0, 0.5, 1], [0, 1e-12, 1], boundaries={"patch": "y == 0 and x < 0.5"})
    assert sizes(domain) == {"left": 1, "right": 1, "bottom": 0.5, "top": 1, "patch": 0.5}
    assert len(domain.facets_with(domain.boundary_labels("patch"))) == 1


def test_functions_and_own_meshes():
    assert sizes(square({"patch": lambda x: (x[1] == 1) & (x[0] < 0.25)}))["patch"] == 0.25
    mesh, left = create_unit_square(MPI.COMM_WORLD, 4, 4), {"wall": lambda x: x[1] < 1e-9}
    domain = lw.from_dolfinx(mesh, boundaries=left | PATCH, regions={"bed": "y < 0.5"})
    assert sizes(domain) == {"wall": 0.75, "untagged": 3, "patch": 0.25}
    assert domain.region_mask("bed").sum() == 16


def test_an_edge_inside_a_facet_gets_a_note():
    (note,) = square({"patch": "y == 0 and x < 0.2"}).notes
    assert "'patch' is made of whole facets, and so about 25% larger" in note
    (note,) = lw.box((0, 0, 0), (1, 1, 1), 4, boundaries={"patch": "y == 0 and x < 0.3125"}).notes
    assert "about 20% smaller" in note


def refusals():
    attempts = [
        lambda: square({"patch": "y == 0.5 and 0.1 < x < 0.9"}),
        lambda: square({"a": "y == 0 and x > 0.5", "b": "x > 0.8"}),
        lambda: square({"Left": "x == 0"}),
        lambda: square({"3": "x == 0"}),
        lambda: square({"left": "y == 0"}, periodic="x"),
        lambda: square({"patch": "x < t"}),
        lambda: square({"patch": "x + 0.1"}),
        lambda: square({"patch": "z > 0"}),
        lambda: square({"patch": lambda x: x[0]}),
        lambda: square("x < 1"),
        lambda: square({"patch": "x == 0"}, symmetry="cylindrical"),
        lambda: lw.Problem(square({"floor": "y == 0"}), boundary={"bottom": lw.Value(1)}),
    ]
    messages = []
    for attempt in attempts:
        with pytest.raises(lw.InputError) as error:
            attempt()
        messages.append(str(error.value))
    return messages


def answers():
    """u = y, whatever holds it: the sizes, the errors and the inflows on meshes that derive from one."""
    found = []
    adapted = refined_uniformly(as_simplices(square()))
    periodic = refined_uniformly(square(periodic="x", regions={"bed": "y < 0.5"}))
    for domain in (square(), refined_uniformly(square()), adapted, periodic):
        for own in ({}, {"patch": lw.Flux(-1)}):
            sides = own | {"bottom": lw.Value(0), "top": lw.Value(1)}
            solution = lw.solve(lw.Problem(domain, diffusion=1, boundary=sides), "galerkin")
            inflow = solution.balance.inflow
            found.append([solution.error("y").l2, inflow["patch"], inflow["bottom"], inflow["top"]])
    return found


def on_all_ranks():
    return answers(), MPI.COMM_WORLD.allgather(refusals())


@pytest.mark.parametrize("ranks", [1, 3])
def test_answers_and_refusals(ranks):
    found, messages = on_all_ranks() if ranks == 1 else on_ranks(ranks, on_all_ranks)
    assert np.array(found) == pytest.approx(np.tile([0, -0.25, -0.75, 1], (8, 1)), abs=1e-8)
    expected = [
        "'patch' holds no outer facet's centre",
        "'a' and 'b' overlap at (0.8125, 0)",
        "'Left' is taken; expected none of left, right",
        "'3' is taken",
        "'left' is taken",
        "with t; expected a condition on the place",
        "expected a condition on the place",
        "the domain is 2D",
        "one truth value for each point",
        "expected conditions by name",
        "The axis has no area",
        "all of the boundary 'bottom' went to 'floor'",
    ]
    assert len(messages) == ranks
    for of_rank in messages:
        assert [(a, b) for a, b in zip(expected, of_rank, strict=True) if a not in b] == []


def test_a_part_wins_at_its_rim_in_any_order():
    sides = {"patch": lw.Value(1), "bottom": lw.Value(0)}
    for given in (sides, dict(reversed(sides.items()))):
        solution = lw.solve(lw.Problem(square(), diffusion=1, boundary=given), "galerkin")
        assert solution.at([(0.125, 0), (0.25, 0), (0.5, 0), (0.625, 0)]) == pytest.approx([0, 1, 1, 0])


@pytest.mark.parametrize("right", [lw.Value("1 + y"), lw.Flux(1)])
def test_a_part_round_a_corner_follows_each_of_its_sides(right):
    sides = dict.fromkeys(["left", "bottom", "top"], lw.Value("x + y")) | {"right": right}
    domain = square({"corner": "x > 0.5 and y < 0.25"})
    solution = lw.solve(lw.Problem(domain, diffusion=1, boundary=sides), "galerkin")
    assert solution.error("x + y").l2 < 1e-9
    expected = {"left": -1, "right": 0.75, "bottom": -0.5, "top": 1, "corner": -0.25}
    assert solution.balance.inflow == pytest.approx(expected)


def test_symmetry_weighs_a_part_and_keeps_the_axis_out():
    for periodic, part, area in (((), "y == 0 and x < 0.5", np.pi / 4), ("y", "y < 0.5", np.pi)):
        domain = refined_uniformly(square({"patch": part}, symmetry="cylindrical", periodic=periodic))
        problem = lw.Problem(domain, diffusion=1, reaction=1, boundary={"patch": lw.Flux(1)})
        assert lw.solve(problem, "galerkin").integral() == pytest.approx(area)


def test_a_part_of_a_curve_in_a_file_stays_on_it():
    path = ROOT / "meshes" / "hemker.msh"
    whole, cut = lw.read_mesh(path), lw.read_mesh(path, boundaries={"nose": "x < 0 and x**2 + y**2 < 1.1"})
    (side,) = cut.layout.cut_out
    fine = sizes(refined_uniformly(cut))
    assert fine["nose"] == pytest.approx(np.pi, rel=0.05)
    assert fine["nose"] + fine[side] == pytest.approx(sizes(refined_uniformly(whole))[side], rel=1e-5)


@pytest.mark.parametrize(
    ("flow", "gate", "left"),
    [
        (lw.Darcy({"left": 1, "right": 0}, 1), 0.5, 0.5),
        (lw.Darcy({"gate": "1 - x", "left": 1, "right": 0}, 1), 0.5, 0.5),
        (lw.Stokes({"left": 1, "right": "open"}), 0.5, 0.5),
        (lw.Stokes({"gate": 3, "left": 1, "right": "open"}), 1.5, 0.5),
        (lw.Stokes({"gate": 0, "left": 1, "right": "open"}), 0, 0.5),
    ],
)
def test_flows_follow_the_same_rule(flow, gate, left):
    domain = square({"gate": "x == 0 and y < 0.5", "drain": "x == 1 and y < 0.5"})
    rates = flow_rates(domain, lw.Problem(domain, velocity=flow).data.fields["velocity"].as_ufl(FIT))
    assert [rates["gate"], rates["left"]] == pytest.approx([gate, left], abs=1e-7)
    assert rates["drain"] + rates["right"] == pytest.approx(-gate - left) and rates["drain"] < -0.1


CASE = """
[mesh]
rectangle = [[0, 0], [1, 1]]
cells = 8
boundaries = { patch = "y == 0 and 0.25 < x < edge" }
[constants]
edge = 0.5
[equation]
diffusion = 1
reaction = 1
[boundary.bottom]
flux = 1
[output]
picture = false
"""
SPECIES = "[species.A]\n[species.B]\nboundary.patch.flux = 3\n[species.C]\nboundary.bottom.flux = 2\n"


@pytest.mark.parametrize(
    ("shared", "on_patch"), [("", [1, 3, 2]), ("[boundary.patch]\nflux = 5\n", [5, 3, 5])]
)
def test_each_species_follows_the_rule(tmp_path, shared, on_patch):
    species = run(tmp_path, CASE + shared + SPECIES)["species"]
    inflows = [species[name]["balance"]["inflow"] for name in "ABC"]
    assert [each["patch"] / 0.25 for each in inflows] == pytest.approx(on_patch)
    assert [each["bottom"] / 0.75 for each in inflows] == pytest.approx([1, 1, 2])


def test_a_study_keeps_a_part_on_every_level(tmp_path):
    """The patch is one facet, which a coarser mesh would lose. All that enters there decays."""
    text = CASE.replace("[boundary.bottom]", "[boundary.patch]").replace("0.25 <", "0.375 <")
    (tmp_path / "case.toml").write_text(text + "quantities.amount = { integral = 'u' }\n")
    report = lw.converge(tmp_path / "case.toml", levels=3)
    assert [level["unknowns"] for level in report["levels"]] == [9**2, 17**2, 33**2]
    assert report["quantities"]["amount"]["values"] == pytest.approx([0.125] * 3)


def test_a_run_resumes_with_its_parts_and_not_with_others(tmp_path):
    def evolve(domain, **options):
        problem = lw.Problem(domain, diffusion=1, boundary={"patch": lw.Flux(2), "bottom": lw.Flux(1)})
        return lw.evolve(
            problem, "galerkin", initial=0, step=0.25, checkpoint=tmp_path / "run.npz", **options
        )

    evolve(square(), end=0.5).run()
    with pytest.raises(lw.InputError, match="division of the boundary differs"):
        evolve(square({"patch": "y == 0 and x < 0.25"}), end=1, resume=True).run()
    inflow = evolve(square(), end=1, resume=True).run().balance.inflow
    assert [inflow["patch"], inflow["bottom"]] == pytest.approx([0.5, 0.75])


def test_the_picture_of_a_mesh_names_the_parts(tmp_path):
    square({"floor": "y == 0", "vent": "y == 1 and x < 0.5"}).plot(tmp_path / "names.svg")
    text = (tmp_path / "names.svg").read_text()
    assert [name in text for name in (">floor<", ">vent<", ">top<", ">bottom<")] == [True, True, True, False]
