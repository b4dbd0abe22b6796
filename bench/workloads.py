"""The comparisons. Each yields lines of Markdown, and stops if the answers disagree."""

import os
import subprocess
import sys

import to_one_per_cent
from timing import HERE, OUT, fastest_plain, in_turns, measure, peaks_of, source_of, timed

CELLS, LARGE = 1000, 2000
ANGLES = (3, 30, 75, 135, 200, 290)
HALF_MILLION = 706
HELD = ("skew", "circles", "smith-hutton-step")
HELD_CELLS = int(os.environ.get("BENCH_CELLS", CELLS))
RELEASED = "c1c1f64"
# The cavity, its cells along a side, and whether the plain script runs too.
LAMINAR = [
    ("square", 47, False),
    ("square", 149, True),
    ("cube", 16, True),
    ("cube", 34, False),
]
# PETSc options for the plain script, as a Krylov method and a preconditioner.
FOR_CONVECTION = [
    "bcgs+ilu2",
    "bcgs+ilu4",
    "gmres+ilu2",
    "bcgs+ilu1",
    "gmres+air",
    "gmres+boomeramg",
    "preonly+mumps",
]
FOR_DIFFUSION = ["cg+boomeramg", "cg+lean boomeramg", "gmres+boomeramg"]
FIPY_STEPS = (1000, 2000)


def table(*heads):
    return f"| {' | '.join(heads)} |\n|{'---|' * len(heads)}"


def row(*cells):
    return f"| {' | '.join(f'{cell:.3g}' if isinstance(cell, float) else str(cell) for cell in cells)} |"


def phases(run):
    return ", ".join(f"{name} {seconds:.2f}" for name, seconds in run["phases"].items())


def agree(ours, theirs):
    for key in ("unknowns", "min", "max", "mean", "error"):
        if abs(ours[key] - theirs[key]) > 1e-5:
            sys.exit(f"the answers differ in {key}: {ours.report} and {theirs.report}")


def plain():
    return measure("dolfinx", "skew", cells=CELLS, angle=30)


def gmsh_mesh(millions):
    """Smith and Hutton's rectangle in triangles, with 1 or 4 million nodes. Making it takes minutes."""
    mesh = OUT / f"smith_hutton_{millions}.msh"
    if not mesh.exists():
        sizes = ["-setnumber", "size", "0.00152", "-setnumber", "origin", "0.00152"]
        task = ["-2", *sizes, HERE.parent / "meshes" / "smith_hutton.geo"]
        task = task if millions == 1 else [gmsh_mesh(1), "-refine"]
        gmsh = [sys.executable, "-c", "import sys, gmsh; gmsh.initialize(sys.argv, run=True)"]
        subprocess.run([*gmsh, *task, "-bin", "-v", "0", "-o", mesh], check=True)
    return str(mesh)


def _against_plain(cells, millions):
    yield table("mesh", "solver", "seconds", "plain ÷ this", "GB", "mean error", "phases, seconds")
    for mesh, name, settings in (
        ("grid", "skew", {"cells": cells, "angle": 30}),
        ("Gmsh", "smith-hutton", {"mesh": gmsh_mesh(millions)}),
    ):
        theirs, supg = (measure(solver, name, **settings) for solver in ("dolfinx", "leeward"))
        ours = measure("leeward", name, **settings, method="auto")
        agree(supg, theirs)
        _require_bounds(ours)
        runs = {"Leeward's default": ours, "Leeward, SUPG": supg, "plain, MUMPS": theirs}
        if mesh == "grid":
            options, runs_best = fastest_plain(name, FOR_CONVECTION, supg["error"], **settings)
            runs[f"plain, {options}"] = runs_best
        for solver, run in runs.items():
            ratio = theirs.seconds / run.seconds
            yield row(mesh, solver, run.seconds, ratio, run["memory"], run["error"], phases(run))


def default():
    """A step across a million unknowns: skew on a grid, and curved on a Gmsh mesh"""
    yield from _against_plain(CELLS, 1)


def large():
    """The same with 4 million unknowns"""
    yield from _against_plain(LARGE, 4)


def skew():
    """Skew step, SUPG, 1000 × 1000, beside other packages"""
    yield table("solver", "seconds", "runs", "plain ÷ this", "GB a rank", "mean error", "phases, seconds")
    runs = {
        "Leeward": measure("leeward", "skew", cells=CELLS),
        "plain DOLFINx": plain(),
        "NGSolve": measure("ngsolve", "skew", cells=CELLS),
        "scikit-fem": measure("skfem", "skew", cells=CELLS),
    }
    for run in runs.values():
        agree(run, plain())
    for name, run in (runs | {"FiPy, exponential scheme": measure("fipy", "skew", cells=CELLS)}).items():
        yield row(
            name,
            run.seconds,
            run.runs,
            plain().seconds / run.seconds,
            run["memory"],
            run["error"],
            phases(run),
        )


def two_ranks():
    """The default on two ranks against one, with 4 million unknowns"""
    yield table("flow", "1 rank, s", "2 ranks, s", "ratio", "phases on 2 ranks, seconds")
    flows = {f"{angle}°": ("skew", {"cells": LARGE, "angle": angle}) for angle in ANGLES}
    for flow, (name, settings) in (
        flows | {"Gmsh": ("smith-hutton", {"mesh": gmsh_mesh(4), "along": True})}
    ).items():
        one, two = (measure("leeward", name, ranks, **settings, method="auto") for ranks in (1, 2))
        agree(one, two)
        yield row(flow, one.seconds, two.seconds, one.seconds / two.seconds, phases(two))


def flows():
    """Diffusion and closed streamlines, half a million unknowns"""
    yield table("problem", "plain's options", "plain, s", "Leeward, s", "ratio", "phases, seconds")
    for name, options, method in (
        ("diffusion", FOR_DIFFUSION, "auto"),
        ("glazing", ["preonly+mumps"], "supg"),
    ):
        ours = measure("leeward", name, cells=HALF_MILLION, method=method)
        best, theirs = fastest_plain(name, options, ours["error"], cells=HALF_MILLION)
        agree(ours, theirs)
        yield row(name, best, theirs.seconds, ours.seconds, theirs.seconds / ours.seconds, phases(ours))


def bounded():
    """Bounded answers to the skew step"""
    from mpi4py import MPI

    from leeward.drawing.graphs import Curve, Graph, draw_graphs

    fipy = {cells: measure("fipy", "skew", cells=cells) for cells in (125, 250, CELLS)}
    ours = {cells: measure("leeward", "skew", cells=cells, method="auto") for cells in (40, 80, 160, 320)}
    ours[512] = measure("leeward", "skew", cells=512, method="afc")
    yield table("solver", "cells a side", "seconds", "mean error", "min", "max − 1", "iterations")
    for name, runs in (("FiPy", fipy), ("Leeward", ours)):
        for cells, run in runs.items():
            yield row(
                name,
                cells,
                run.seconds,
                run["error"],
                run["min"],
                run["max"] - 1,
                run.report.get("iterations", ""),
            )
    first = next(run for run in ours.values() if run["error"] <= fipy[CELLS]["error"])
    yield f"\nThe default reaches FiPy's last error {fipy[CELLS].seconds / first.seconds:.0f} times sooner."
    share = ours[512].seconds / plain().seconds
    yield f"`afc` on 512 × 512 takes {share:.2f} of the plain script's time on 1000 × 1000."
    curves = [
        Curve(
            [run.seconds for run in runs.values()], [run["error"] for run in runs.values()], name, "both", n
        )
        for n, (name, runs) in enumerate((("Leeward, bounded", ours), ("FiPy, exponential scheme", fipy)))
    ]
    graph = Graph("seconds, whole process", "mean error", curves, logx=True, logy=True)
    draw_graphs(MPI.COMM_SELF, [graph], OUT / "error_time.png")


def held():
    """The steady default against SUPG"""
    yield table(
        "problem", "unknowns", "SUPG, s", "default, s", "ratio", "mean error ÷ SUPG's", "phases, seconds"
    )
    for name in HELD:
        supg, ours = (
            measure("leeward", name, cells=HELD_CELLS, method=method) for method in ("supg", "auto")
        )
        _require_bounds(ours)
        ratios = ours.seconds / supg.seconds, ours["error"] / supg["error"]
        yield row(name, int(ours["unknowns"]), supg.seconds, ours.seconds, *ratios, phases(ours))


def held_scaling():
    """The steady default, by size"""
    yield table("problem", "unknowns", "seconds", "µs an unknown", "of which for the bounds", "kB an unknown")
    for name in HELD:
        for cells in (HELD_CELLS // 2, HELD_CELLS, 2 * HELD_CELLS):
            run = measure("leeward", name, cells=cells, method="auto")
            _require_bounds(run)
            costs = [
                1e6 * cost / run["unknowns"] for cost in (run.seconds, run["phases"]["bounds"], run["memory"])
            ]
            yield row(name, int(run["unknowns"]), run.seconds, *costs)


def _require_bounds(run):
    if not -1e-9 <= run["min"] <= run["max"] <= 1 + 1e-9:
        sys.exit(f"the default left [0, 1]: {run.report}")


def bodies():
    """Rotating bodies"""
    fipy = {count: measure("fipy", "bodies", 1, 1, cells=128, count=count) for count in FIPY_STEPS}
    ours = {cells: measure("leeward", "bodies", cells=cells) for cells in (64, 80, 96, 128)}
    yield table("solver", "seconds", "L1 error", "min", "max − 1")
    for pattern, runs in (("FiPy, van Leer, 128 × 128, {0} steps", fipy), ("Leeward, {0} × {0}", ours)):
        for key, run in runs.items():
            yield row(pattern.format(key), run.seconds, _l1(run), run["min"], run["max"] - 1)
    best = min((run for run in fipy.values() if run["min"] > -1e-6 and run["max"] < 1 + 1e-6), key=_l1)
    first = next(run for run in ours.values() if _l1(run) <= _l1(best))
    yield f"\nThe default reaches FiPy's best bounded error {best.seconds / first.seconds:.0f} times sooner."


def _l1(run):
    """The mean error is over the nodes; on a grid of nodes, the boundary's weigh less and are exact."""
    side = run["unknowns"] ** 0.5
    return run["error"] * (side / (side - 1)) ** 2 if "solver" in run.report else run["error"]


def steps():
    """Milliseconds for a Crank-Nicolson step with SUPG"""
    yield table("cells a side", "Leeward", "plain loop", "tuned loop", "tuned ÷ Leeward")
    for cells, count in ((64, 2000), (256, 400), (512, 150)):
        settings = {"cells": cells, "count": count, "step": 1 / cells}
        ours, tuned = (
            measure("leeward", "steps", **settings),
            measure("dolfinx", "steps", **settings, product=True),
        )
        plain = measure("dolfinx", "steps", 1, 1, **settings)
        agree(ours, tuned)
        agree(ours, plain)
        yield row(
            cells,
            *(1e3 * run["per_step"] for run in (ours, plain, tuned)),
            tuned["per_step"] / ours["per_step"],
        )


def many_ranks():
    """The solver's work: passes through its incomplete factors for each unknown, overlap included"""
    counts, skewed = (1, 4, 16), {"cells": CELLS, "angle": 75}
    yield table("mesh", *map(str, counts))
    for mesh, name, settings in (
        ("grid, cut along the flow", "skew", skewed | {"along": True}),
        ("grid, cut across it", "skew", skewed),
        ("Gmsh, cut along the flow", "smith-hutton", {"mesh": gmsh_mesh(1), "along": True}),
        ("Gmsh, in compact parts", "smith-hutton", {"mesh": gmsh_mesh(1)}),
        ("Gmsh, 4 million, cut along the flow", "smith-hutton", {"mesh": gmsh_mesh(4), "along": True}),
    ):
        runs = [measure("leeward", name, ranks, 1, **settings, counted=True) for ranks in counts]
        for run in runs:
            agree(run, runs[0])
        yield row(mesh, *(run["work"] for run in runs))


def shared_files():
    """Peak GB of each of 4 ranks: 4 million unknowns from XDMF, with fields and a checkpoint written"""
    if not (mesh := OUT / "smith_hutton_4.xdmf").exists():
        import meshio

        whole = meshio.read(gmsh_mesh(4))
        for path, shape in ((mesh, "triangle"), (mesh.with_stem(f"{mesh.stem}_facets"), "line")):
            tags = {"tags": [whole.get_cell_data("gmsh:physical", shape)]}
            part = meshio.Mesh(whole.points[:, :2], [(shape, whole.get_cells_type(shape))], cell_data=tags)
            meshio.write(path, part, compression=None)
    yield table("picture", *(f"rank {rank}" for rank in range(4)), "rank 0 ÷ the least of the others")
    for picture in (False, True):
        peaks = peaks_of(
            HERE / "in_shares.toml", 4, f"mesh.file='{mesh}'", f"output.picture={str(picture).lower()}"
        )
        yield row(picture, *peaks, peaks[0] / min(peaks[1:]))


def tube():
    """A tube across a cube, beside plain DOLFINx with its best iterative solver"""
    yield table("cells a side", "solver", "seconds", "GB", "mean error", "min", "phases, seconds")
    for cells in (48, 100):
        supg, ours = (measure("leeward", "tube", cells=cells, method=method) for method in ("supg", "auto"))
        best, theirs = fastest_plain("tube", ["bcgs+ilu", "gmres+ilu"], supg["error"], cells=cells)
        agree(supg, theirs)
        _require_bounds(ours)
        for name, run in {f"plain, {best}": theirs, "Leeward, SUPG": supg, "Leeward's default": ours}.items():
            yield row(cells, name, run.seconds, run["memory"], run["error"], run["min"], phases(run))


def streams():
    """A + B → C between two streams, at κ = 1000"""
    yield table("solver", "cells across", "seconds", "error in the outflow of C, %")
    for name, solver, sizes, options in (
        ("Leeward", "species", (32, 48, 64, 96, 112), {}),
        ("FiPy, Newton's method on both species", "fipy", (48, 64, 128), {"newton": True}),
        ("FiPy, swept in turn", "fipy", (48, 64, 128), {"newton": False}),
    ):
        for cells in sizes:
            run = measure(solver, "streams", cells=cells, rate=1000, **options)
            yield row(name, cells, run.seconds, 100 * abs(run["made"] / 0.153633 - 1))


def chain():
    """Seconds to solve a chain of decays, by its number of species"""
    yield table("problem", "one", "ten", "ratio")
    for name, cells, in_time in (("steady, 200 × 200", 200, False), ("in time, 48 × 48", 48, True)):
        one, ten = (
            measure("species", "chain", cells=cells, species=n, in_time=in_time)["each"] for n in (1, 10)
        )
        yield row(name, one, ten, ten / one)


def column():
    """One more run of a small column, as in a fit"""
    yield table("solver", "cells", "milliseconds", "largest error")
    for name, solver, options in (
        ("Leeward", "species", {"cells": 50, "count": 20}),
        ("FiPy", "fipy", {"cells": 150, "steps": 110, "count": 3}),
    ):
        run = measure(solver, "column", **options)
        yield row(name, options["cells"], 1e3 * run["each"], run["error"])


def mpdata():
    """Rotating bodies, beside PyMPDATA"""
    theirs, ours = measure("pympdata", "bodies", 1, 1, cells=192), measure("leeward", "bodies", cells=126)
    yield table("solver", "whole process, s", "time loop, s", "mean error")
    for name, run in {"Leeward, 126 × 126": ours, "PyMPDATA, 192 × 192": theirs}.items():
        yield row(name, run.seconds, run["phases"]["loop"], _l1(run))


def since_release():
    """This checkout beside the commit BENCH_BEFORE, and a linear rate as a source beside a reaction"""
    before, now = source_of(os.environ.get("BENCH_BEFORE", RELEASED)), HERE.parent / "src"
    yield table("job", "seconds before", "now", "now ÷ before", "with a reaction", "as a source", "ratio")
    for name, settings in (
        ("skew", {"cells": CELLS, "angle": 30, "method": "auto"}),
        ("bodies", {"cells": 128}),
    ):
        sinks = [(now, settings | sink) for sink in ({"reaction": 0.1}, {"source": "-0.1*u"})]
        old, new, plain, rated = in_turns(name, [(before, settings), (now, settings), *sinks])
        if new["error"] > 1.05 * old["error"]:
            raise SystemExit(f"the error has grown from {old['error']} to {new['error']}")
        agree(plain, rated)
        times = [run.seconds for run in (old, new, plain, rated)]
        yield row(name, *times[:2], times[1] / times[0], *times[2:], times[3] / times[2])


def joint():
    """An interface across a square, beside the same mesh without it"""
    yield table("problem", "seconds without", "with", "ratio")
    for name, flow in (("a flow along it", 1), ("diffusion across it", 0)):
        settings = {"cells": CELLS, "method": "auto", "flow": flow}
        plain, joined = in_turns("joint", [(HERE.parent / "src", settings | {"joined": n}) for n in (0, 1)])
        yield row(name, plain.seconds, joined.seconds, joined.seconds / plain.seconds)


def laminar():
    """A driven cavity at Re 100, beside plain DOLFINx with Taylor-Hood, Newton's method and MUMPS"""
    yield table("cavity", "unknowns", "seconds", "GB", "plain: seconds", "GB", "ratio")
    for shape, cells, has_peer in LAMINAR:
        own = measure("laminar", shape, cells=cells, plain=False)
        line = [shape, f"{own['unknowns']:,}", own.seconds, own["memory"]]
        if has_peer:
            plain = measure("laminar", shape, cells=cells, plain=True)
            if abs(own["energy"] / plain["energy"] - 1) > 0.01:
                sys.exit(f"the kinetic energies differ: {own['energy']} and {plain['energy']}")
            line += [plain.seconds, plain["memory"], plain.seconds / own.seconds]
        yield row(*line, *[""] * (7 - len(line)))


def accuracy():
    """Seconds to a number within 1 %, beside SUPG on uniform meshes and the released adaptivity"""
    yield table("problem", "unknowns", "error", "seconds", "plain", "released", "ratio")
    yield from (row(*cells) for cells in to_one_per_cent.rows(source_of(RELEASED)))


def logged():
    """A feed as a smooth table of 10,000 rows, beside the same as a formula"""
    formula, rows = (measure("table", "logged", rows=count) for count in (0, 10_000))
    if abs(rows["amount"] - formula["amount"]) > 1e-4:
        sys.exit(f"the amounts differ: {rows['amount']} and {formula['amount']}")
    yield table("formula: seconds of the run", "table", "ratio")
    yield row(formula["each"], rows["each"], formula["each"] / rows["each"])


def startup():
    """Start-up and the default picture, with a warm cache"""
    yield table("command", "seconds", "with the picture")
    for name, arguments in {
        "import DOLFINx and PETSc": ["-c", "from mpi4py import MPI; import dolfinx.fem.petsc"],
        "`leeward --help`": ["-m", "leeward", "--help"],
    }.items():
        yield row(name, timed([sys.executable, *arguments], 9).seconds, "")
    for name, case, cells in (("32²", "small", 32), ("1000²", "small", CELLS), ("48³", "cube", 48)):
        command = [sys.executable, "-m", "leeward", "run", HERE / f"{case}.toml", "--out", OUT / case]
        command += ["--set", f"mesh.cells={cells}", "--set"]
        runs = [timed([*command, f"output.picture={wanted}"], 5) for wanted in ("false", "true")]
        yield row(f"`leeward run`, {name} cells", *(run.seconds for run in runs))


ALL = {
    each.__name__: each
    for each in (
        default,
        large,
        two_ranks,
        many_ranks,
        shared_files,
        skew,
        flows,
        bounded,
        held,
        held_scaling,
        tube,
        streams,
        chain,
        bodies,
        mpdata,
        column,
        steps,
        since_release,
        joint,
        laminar,
        accuracy,
        logged,
        startup,
    )
}
