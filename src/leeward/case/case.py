"""A case file as a problem, a method and settings, all checked before anything is solved."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

from leeward.adapting.demand import DEFAULT_ACCURACY, Trail, wishes_of
from leeward.bounds.afc import AUTO, resolve
from leeward.case import mesh, output
from leeward.case.document import TABLES, read_document
from leeward.case.equation import coefficient
from leeward.case.species import Species
from leeward.case.table import Table
from leeward.expressions.expression import checked_constants, constant_name
from leeward.linear.solver import checked_options
from leeward.meshing.domain import Domain
from leeward.methods.base import Method
from leeward.runtime.errors import InputError, about, shown
from leeward.runtime.parallel import Comm, all_or_none, on_root
from leeward.system import System

if TYPE_CHECKING:
    from leeward.transient.restart.adapted import Adapted

FORMAT = 1
TIME_KEYS = ("end", "start", "step", "initial", "scheme", "theta", "mass", "tolerance", "allow_unstable")


@dataclass(frozen=True)
class Case:
    """What a case file asks for.

    Attributes:
        time: The arguments of `evolve`, or None if the case is steady.
        adapt: The arguments of `solve` that adapt the mesh.
        start: Where a steady search starts, for the species that say so.
        coarser: Gives its mesh with about half the cells along each axis, if it can be had.
        trail: The mesh that an adaptive solve starts from, and leaves for the next.
        adapted: In time, what the passes found, once the system is on their mesh.
    """

    system: System
    method: Method
    time: dict[str, Any] | None
    adapt: dict[str, Any]
    petsc: dict[str, Any] | None
    output: output.Output
    start: dict[str, Any]
    coarser: Callable[[], Domain | None]
    trail: Trail | None = None
    adapted: "Adapted | None" = None

    @property
    def span(self) -> tuple[float, float]:
        """The start and the end of the time; both are 0 in a steady case."""
        return (0.0, 0.0) if self.time is None else (self.time["start"], self.time["end"])


def read_case(path: Path, changes: Sequence[str] = ()) -> Case:
    """Read a case file, with the `KEY=VALUE` changes of `--set`. Collective."""
    return build_case(on_root(MPI.COMM_WORLD, lambda: read_document(path, changes)), path, MPI.COMM_WORLD)


def root_table(document: dict[str, Any], path: Path, comm: Comm) -> Table:
    _check_format(document)
    root = Table("", document, TABLES, path.parent, {}, comm)
    _define_constants(root.table("constants", None))
    return root


def build_case(
    document: dict[str, Any],
    path: Path,
    comm: Comm,
    domain_of: Callable[[Table, Any, float], Domain] = mesh.build_domain,
) -> Case:
    """The case of a parsed file, on these ranks. `domain_of` lets a study keep or refine the mesh."""
    with about(str(path)):
        root = root_table(document, path, comm)
        mesh_table = root.table("mesh", mesh.KEYS)
        method, time, adapt = (
            _method(root.table("method", None)),
            _time(root),
            _adapt(root, mesh.lacks_cells(mesh_table)),
        )
        span = None if time is None else (time["start"], time["end"])
        petsc, species = _petsc(root.table("solver", ["petsc"])), Species(root)
        wanted = output.read_output(root.table("output", output.KEYS), span, species.names, species.wells)
        (start, end), initial = span or (0.0, 0.0), species.given("initial")
        if time is not None:
            time["initial"] = dict.fromkeys(species.names, time["initial"]) | initial
        domain = domain_of(mesh_table, species.flow, start)
        checked_constants(root.constants, domain.dim)
        system = species.system(domain, start)
        wanted = replace(wanted, exact_by_species=species.given("exact"))
        wanted = wanted.fitted(system, method, end)
        if "accuracy" in adapt:
            with about("adapt"):
                wishes_of(adapt["accuracy"], wanted.names)
    return Case(
        system,
        method,
        time,
        adapt,
        petsc,
        wanted,
        initial,
        partial(mesh.coarser, mesh_table, species.flow, start),
    )


def method_named(name: str, folder: Path, comm: Comm, /, **options: Any) -> Method:
    """Collective, since a form file may fail on one rank alone."""
    with all_or_none(comm):
        return resolve(_name_or_path(name, folder), **options)


def _name_or_path(name: str, folder: Path) -> str | Path:
    return folder / name.replace("\\", "/") if is_form_file(name) else name


def is_form_file(name: str) -> bool:
    return name.lower().endswith(".py")


def _check_format(document: dict[str, Any]) -> None:
    """First of all, since a later format may have keys that this one lacks."""
    for key, given in document.items():
        if key.casefold() == "format" and (isinstance(given, bool) or given not in (FORMAT, str(FORMAT))):
            raise InputError(f"format is {shown(given)}; this version of Leeward reads format {FORMAT}.")


def _define_constants(table: Table) -> None:
    for name, given in table.entries.items():
        table.constants[constant_name(name)] = table.as_number(table.key(name), given)


def _method(given: Table) -> Method:
    own = {key: value for key, value in given.entries.items() if key.casefold() in ("name", "degree")}
    table = given.nested("method", own, ["name", "degree"])
    name = table.text("name", AUTO)
    options = {key: value for key, value in given.entries.items() if key not in own}
    if is_form_file(name):
        for key, value in options.items():
            if isinstance(value, str):
                with suppress(InputError):
                    options[key] = table.as_number(key, value)
    else:
        options = {key.casefold(): value for key, value in options.items()}
        if isinstance(base := options.get("base"), dict):
            with about("method.base"):
                options["base"] = _method(given.nested("method", base, None))
        elif isinstance(base, str):
            options["base"] = _name_or_path(base.strip(), table.folder)
    if "degree" in table:
        options["degree"] = table.whole("degree")
    try:
        return method_named(name, table.folder, table.comm, **options)
    except InputError as error:
        raise InputError(f"method.{error.key if error.key in options else 'name'}: {error}") from None


def _time(root: Table) -> dict[str, Any] | None:
    if "time" not in root:
        return None
    time = root.table("time", TIME_KEYS)
    time.require("end")
    start, end = time.number("start") or 0.0, time.as_number("time.end", time.entries["end"])
    if end <= start:
        raise InputError(f"time.end is {end:g}; expected a time after the start, {start:g}.")
    settings = {
        "start": start,
        "end": end,
        "step": time.positive("step"),
        "initial": coefficient(time, "initial") if "initial" in time else 0.0,
        "scheme": time.text("scheme", AUTO),
        "theta": time.number("theta"),
        "mass": time.choice("mass", ["consistent", "lumped"]) if "mass" in time else None,
        "tolerance": time.positive("tolerance"),
        "allow_unstable": time.flag("allow_unstable", False),
    }
    return {key: value for key, value in settings.items() if value is not None}


def _adapt(root: Table, lacks_cells: bool) -> dict[str, Any]:
    adapt = root.table("adapt", ["accuracy", "max_unknowns", "tolerance"])
    limits = {"max_unknowns": adapt.whole("max_unknowns"), "tolerance": adapt.positive("tolerance")}
    if "accuracy" in adapt or (lacks_cells and "tolerance" not in adapt):
        adapt.forbid(["tolerance"], "accuracy takes its place")
        return limits | {"accuracy": _numbers(adapt, "accuracy") if "accuracy" in adapt else DEFAULT_ACCURACY}
    if "adapt" not in root:
        return {}
    root.forbid(["time"], "[adapt] serves steady problems only, unless it has an accuracy")
    if not adapt.entries:
        raise InputError("adapt is empty; expected accuracy, max_unknowns or tolerance.")
    return limits


def _numbers(table: Table, key: str) -> Any:
    """A number, or tables of them."""
    if not isinstance(table.entries[key], dict):
        return table.number(key)
    inner = table.table(key, None)
    return {name: _numbers(inner, name) for name in inner.entries}


def _petsc(solver: Table) -> dict[str, Any] | None:
    options = solver.table("petsc", None).entries
    with about("solver.petsc"):
        return dict(checked_options(options)) or None
