"""For each kind of input, its samples and what reading one means.

A kind copies or writes its samples into a folder, and returns each file to damage with a call that reads it.
"""

import shutil
import tomllib
from collections.abc import Callable
from functools import partial
from pathlib import Path

from mpi4py import MPI

import numpy as np

import leeward as lw
from leeward.case.case import read_case
from leeward.expressions.expression import Expression
from leeward.meshing.describe import describe

ROOT = Path(__file__).resolve().parents[2]
RELEASED = ROOT / "tests/released"
STRIP = RELEASED / "inputs/strip.msh"
# Meshing a geometry for each mutation would take too long.
EXAMPLES = [
    p for p in sorted(ROOT.glob("src/leeward/case/examples/*.toml")) if not p.with_suffix(".geo").exists()
]
CASES = [*EXAMPLES, ROOT / "tests/case/format_1.toml"]
POINTS = np.array([[0.2, 0.7], [0.1, 0.2], [0, 0]])
TABLES = {
    "logger.csv": "Well\nDate;Time;c (g/L)\n31.01.2025;08:00;1,5\n31.01.2025;20:00;\n02.02.2025;08:00;0,2\n",
    "pulse.csv": "time_d,c\n0,1\n0.5,1\n0.5,0\n1.5,nan\n2,0\n",
    "grid.csv": "t,x,y,c\n"
    + "".join(f"{t},{x},{y},{t + x}\n" for t in (0, 1) for x in (0, 1) for y in (0, 1)),
    "wide.txt": "% Length unit: m\n% x y c (1) @ t=0 c (1) @ t=2\n0 0 1 2\n2 0 1 3\n0 2 0 4\n0.3 0.4 1 5\n",
}
TABLE_CASE = """\
mesh = { file = "strip.msh", scale = 2 }
method.name = "supg"
time = { end = 1, step = 0.5 }
[equation]
source = { clay = 1, default = { file = "pulse.csv", name = "c", scale = { t = 2 }, time = "last" } }
[boundary.inlet.value]
file = "logger.csv"
columns = { t = "Date" }
origin = 2025-01-31T08:00:00
"""

type Samples = list[tuple[Path, Callable[[], object]]]


def case(folder: Path) -> Samples:
    table(folder)
    shutil.copy(STRIP, folder)
    paths = [*_copied(CASES, folder), *_written({"tables.toml": TABLE_CASE}, folder)]
    return [(path, partial(read_case, path)) for path in paths]


def expression(folder: Path) -> Samples:
    def texts(given: object) -> list[str]:
        if isinstance(given, dict | list):
            return [t for part in (given.values() if isinstance(given, dict) else given) for t in texts(part)]
        return [given] if isinstance(given, str) and "(" in given else []

    def read(path: Path) -> None:
        constants = dict.fromkeys({name for case in cases for name in case.get("constants", ())}, 0.5)
        formula = Expression(path.read_text(encoding="utf-8", errors="replace"), constants)
        formula.evaluate(POINTS, 0.5)
        lw.Problem(square, source=formula)

    square = lw.rectangle((0, 0), (1, 1), 2)
    cases = [tomllib.loads(path.read_text(encoding="utf-8")) for path in CASES]
    found = texts([{key: table for key, table in case.items() if key != "output"} for case in cases])
    paths = _written({f"{index}.txt": text for index, text in enumerate(found)}, folder)
    return [(path, partial(read, path)) for path in paths]


def table(folder: Path) -> Samples:
    own = _copied([RELEASED / "checkpoints/bdf2_1d/results/solution.csv"], folder)
    return [(path, partial(_field, path)) for path in [*own, *_written(TABLES, folder)]]


def msh(folder: Path) -> Samples:
    paths = _copied([STRIP, ROOT / "meshes/hemker.msh"], folder)
    for version, binary in [(2.2, 1), (4.1, 0), (4.1, 1)]:
        paths.append(_exported(folder / f"{version}-{binary}.msh", MshFileVersion=version, Binary=binary))
    return [(path, partial(_mesh, path)) for path in paths]


def xdmf(folder: Path) -> Samples:
    from dolfinx import fem, io

    mesh, samples = lw.read_mesh(STRIP).mesh, []
    u = fem.Function(fem.functionspace(mesh, ("P", 1)), name="u")
    for encoding in (io.XDMFFile.Encoding.ASCII, io.XDMFFile.Encoding.HDF5):
        path = folder / f"{encoding.name}.xdmf"
        with io.XDMFFile(MPI.COMM_SELF, path, "w", encoding) as file:
            file.write_mesh(mesh)
            for t in (0.0, 1.0):
                u.interpolate(lambda x, t=t: x[0] + t)
                file.write_function(u, t)
        for part in sorted(folder.glob(f"{encoding.name}.*")):
            samples += [(part, partial(_mesh, path)), (part, partial(_field, path))]
    return samples


def checkpoint(folder: Path) -> Samples:
    def resume(name: str, path: Path) -> None:
        settings = cases[name].time | {"checkpoint": path, "resume": True}
        lw.evolve(cases[name].system, cases[name].method, **settings).run()

    cases, samples = {}, []
    for name in ("bdf2_1d", "crank_nicolson_2d"):
        cases[name] = given = read_case(RELEASED / "checkpoints" / name / "case.toml")
        old, new = folder / f"{name}-released.npz", folder / f"{name}.npz"
        shutil.copy(RELEASED / "checkpoints" / name / "results/checkpoint.npz", old)
        settings = given.time | {"end": 0.75 * given.time["end"], "checkpoint": new}
        lw.evolve(given.system, given.method, **settings).run()
        samples += [(path, partial(resume, name, path)) for path in (old, new)]
    return samples


def foreign(folder: Path) -> Samples:
    import meshio

    paths = [_exported(folder / f"strip.{end}", SaveGroupsOfNodes=1) for end in ("inp", "su2", "mesh", "vtk")]
    for end in ("vtu", "exo", "meshb"):
        paths.append(folder / f"strip.{end}")
        meshio.read(folder / "strip.mesh").write(paths[-1])
    return [(path, partial(_mesh, path)) for path in paths]


def series(folder: Path) -> Samples:
    shutil.copytree(RELEASED / "checkpoints/bdf2_2d_killed/results/unfinished", folder, dirs_exist_ok=True)
    index = folder / "solution.pvd"
    return [(path, partial(_field, index)) for path in (index, folder / "solution_frames/000001.vtu")]


KINDS = {kind.__name__: kind for kind in (case, expression, table, msh, xdmf, checkpoint, foreign, series)}


def _mesh(path: Path) -> None:
    describe(lw.read_mesh(path))


def _field(path: Path) -> None:
    field = lw.read_field(path)
    times = [*field.knots, field.knots.mean()] if field.varies_in_time else [0]
    assert all(np.isfinite(field(POINTS, t)).all() for t in times), "a value is not finite"


def _copied(paths: list[Path], folder: Path) -> list[Path]:
    return [Path(shutil.copy(path, folder)) for path in paths]


def _written(texts: dict[str, str], folder: Path) -> list[Path]:
    for name, text in texts.items():
        (folder / name).write_text(text, encoding="utf-8")
    return [folder / name for name in texts]


def _exported(path: Path, **options: float) -> Path:
    import gmsh

    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.open(str(STRIP))
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.write(str(path))
    gmsh.finalize()
    return path
