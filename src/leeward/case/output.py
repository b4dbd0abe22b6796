"""The `[output]` table."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from leeward.case.equation import coefficient
from leeward.case.quantities import PEAKS, Quantity, check_quantity, checked_name, read_flux, read_quantities
from leeward.case.table import Table, as_list
from leeward.coefficients.conversion import check_values
from leeward.coefficients.role import Role
from leeward.drawing.canvas import FORMATS
from leeward.meshing.locating import as_points
from leeward.methods.base import Method
from leeward.output.style import Style
from leeward.results.probes import Probe
from leeward.runtime.errors import InputError, about, shown
from leeward.runtime.parallel import Floats
from leeward.system import System

_IN_TIME = ("times", "every", "history", "animation", "checkpoint", "time_unit")
KEYS = (
    "points",
    "exact",
    "csv",
    "fields",
    "picture",
    "profiles",
    "integrals",
    "quantities",
    "labels",
    *_IN_TIME,
)
_PICTURE = ("format", "log", "limits", "contours", "slices", "mesh", "streamlines")
MAX_SAMPLES = 1_000_000
MAX_FRAMES = 100_000


@dataclass(frozen=True)
class Output:
    """What to report and write.

    Attributes:
        species: The names of the unknowns.
        point_names: Those of the points, if they have any.
        sides: For each point, the region whose value is meant, or None.
        wells: The point of each well that has a name, and is reported like a named point.
        places: The coordinates of each point as the case has them, such as "L/2 0.5".
        stated: The names and quantities, as text that tells whether they have changed.
        drawn: Options of `plot`.
        profiles: By name, the points of each line.
        walls: By name, the profiles of the flux through a boundary.
        exact_by_species: Where species have an exact solution of their own.
        times: The times that the run must land on and keep a frame of; none leaves the choice to Leeward.
        checkpoint: The least wall time between checkpoints, in seconds; None for no checkpoints.
    """

    species: tuple[str, ...]
    points: Any
    point_names: tuple[str, ...]
    sides: tuple[Any, ...]
    wells: Mapping[str, Any]
    places: tuple[str, ...]
    quantities: dict[str, Quantity]
    stated: str
    labels: dict[str, str]
    time_unit: float
    walls: dict[str, Quantity]
    exact: Any
    csv: bool
    fields: bool
    picture: bool
    picture_format: str
    drawn: dict[str, Any]
    profiles: dict[str, Floats]
    integrals: bool
    times: tuple[float, ...]
    history: bool
    animation: bool
    checkpoint: float | None
    exact_by_species: dict[str, Any] = field(default_factory=dict)

    @property
    def is_followed(self) -> bool:
        """Whether named points and quantities are read at every step."""
        has_peaks = any(quantity.kind in PEAKS for quantity in self.quantities.values())
        return has_peaks or (self.history and bool(self.point_names or self.wells or self.quantities))

    @property
    def names(self) -> list[str]:
        """Those of all points, wells and quantities."""
        return [*(name for species in self.species for name in self.columns(species)), *self.quantities]

    @property
    def plot_options(self) -> dict[str, Any]:
        labels = {name: text for name, text in self.labels.items() if name in (*self.species, *"xyzt")}
        points = (
            dict(zip(self.point_names, self.points, strict=True)) if self.point_names else {"": self.points}
        )
        return self.drawn | {
            "labels": labels,
            "points": {**points, **self.wells},
            "time_unit": self.time_unit,
        }

    def exact_of(self, species: str) -> Any:
        return self.exact_by_species.get(species, self.exact)

    def point_columns(self, species: str) -> list[str]:
        """What the values of a species at the points are called in tables."""
        named = [point_name(name, species, self.species) for name in self.point_names]
        listed = [f"{species}({place})" for place in self.places]
        return named or [name + f" {n + 1}" * (name in listed[:n]) for n, name in enumerate(listed)]

    def well_columns(self, species: str) -> list[str]:
        return [point_name(name, species, self.species) for name in self.wells]

    def columns(self, species: str) -> list[str]:
        """Those of the points, and then of the wells."""
        return self.point_columns(species) + self.well_columns(species)

    def named_columns(self, species: str) -> list[str]:
        return self.columns(species) if self.point_names else self.well_columns(species)

    def fitted(self, system: System, method: Method, end: float) -> Self:
        """With `points` as rows. It refuses now what would otherwise be refused after the solve."""
        problem, dim = next(iter(system.species.values())), system.domain.dim
        for name, point, side in zip(
            self.point_names, self.points if self.point_names else (), self.sides, strict=True
        ):
            Probe(problem.domain, [as_list(point)], f"output.points.{name}", [side])
        given = [np.ravel(point) for point in self.points] if self.point_names else self.points
        rows = as_points(given, dim, "output.points")[:, :dim].tolist()
        if rows:
            Probe(problem.domain, rows, "output.points")
        for name, points in self.profiles.items():
            as_points(points[:1].tolist(), dim, f"output.profiles.{name}.from")
            Probe(problem.domain, points, f"output.profiles.{name}")
        for table, entries in (("quantities", self.quantities), ("profiles", self.walls)):
            for name, quantity in entries.items():
                with about(f"output.{table}.{name}"):
                    check_quantity(quantity, system, method.space(problem.domain))
        exact = {f"species.{name}.exact": each for name, each in self.exact_by_species.items()}
        for key, formula in (exact | ({} if self.exact is None else {"output.exact": self.exact})).items():
            with problem.data.at_time(end):
                problem.data.nodal_values(formula, key, method.space(problem.domain))
                check_values(problem.data.scalar_field(formula, key), Role(key))
        words = np.reshape(np.array(self.places, object), (len(rows), dim))
        fitted = replace(self, points=rows, places=tuple(map(" ".join, words)))
        with about("output.picture"):
            Style.checked(dim, self.species, **fitted.plot_options)
        return fitted


def point_name(name: str, species: str, among: Collection[str]) -> str:
    return name if len(among) == 1 else f"{name}.{species}"


def read_output(
    output: Table, span: tuple[float, float] | None, species: Sequence[str], wells: Mapping[str, Any]
) -> Output:
    """`span` is the start and the end of a time-dependent run."""
    if span is None:
        output.forbid(_IN_TIME, "the case has no [time]")
    if output.flag("animation", False) and not output.flag("fields", True):
        raise InputError("output.animation is true with fields = false; it is drawn from those frames.")
    lines = output.table("profiles", None)
    profiles = {name: _profile(lines, name, species) for name in lines.entries}
    names, quantities, given = list[str](), output.table("quantities", None), output.entries.get("points", [])
    sides: tuple[Any, ...] = ()
    if isinstance(given, dict):
        named = output.table("points", None)
        names = [checked_name(named, name) for name in given]
        tables = [_point(named, name) for name in names]
        given, points = [each.entries["at"] for each, _ in tables], [numbers for _, numbers in tables]
        sides = tuple(each.entries.get("side") for each, _ in tables)
    else:
        points = output.numbers("points")
    if shared := [name for name in names if name in wells]:
        raise InputError(
            f"output.points.{shared[0]} has the name of a well, which is reported too; rename one."
        )
    names_of_wells = [checked_name(output.nested("wells", {}, None), name) for name in wells]
    columns = [point_name(name, each, species) for each in species for name in names + names_of_wells]
    is_styled = isinstance(output.entries.get("picture"), dict)
    picture = output.nested("output.picture", output.entries["picture"] if is_styled else {}, _PICTURE)
    return Output(
        species=tuple(species),
        points=points,
        point_names=tuple(names),
        sides=sides,
        wells=wells,
        places=tuple(_words(given)),
        quantities=read_quantities(quantities, species, columns, span is not None),
        stated=repr(names + names_of_wells) + repr(sides) * any(sides) + quantities.stated()
        if columns or quantities.entries
        else "",
        labels=read_labels(output),
        time_unit=output.positive("time_unit") or 1.0,
        walls={name: each for name, each in profiles.items() if isinstance(each, Quantity)},
        exact=coefficient(output, "exact") if "exact" in output else None,
        csv=output.flag("csv", False),
        fields=output.flag("fields", True),
        picture=wants_picture(output),
        picture_format=picture.choice("format", list(FORMATS)),
        drawn=_drawn(picture),
        profiles={name: each for name, each in profiles.items() if not isinstance(each, Quantity)},
        integrals=output.flag("integrals", False),
        times=() if span is None else _times(output, *span),
        history=span is not None and output.flag("history", True),
        animation=output.flag("animation", False),
        checkpoint=_checkpoint(output),
    )


def _point(named: Table, name: str) -> tuple[Table, Any]:
    """Its table with `at` and perhaps `side`, and its coordinates."""
    if not isinstance(given := named.entries[name], dict):
        return named.nested(named.key(name), {"at": given}, None), named.numbers(name)
    table = named.table(name, ["at", "side"])
    table.require("at")
    return table, table.numbers("at")


def _drawn(picture: Table) -> dict[str, Any]:
    """The options of `plot` that a table under `picture` gives."""
    options = {key: picture.numbers(key) for key in ("limits", "slices") if key in picture}
    is_flag = str(picture.entries.get("contours", False)).strip().lower() in ("true", "false")
    options["contours"] = picture.flag("contours", False) if is_flag else picture.numbers("contours")
    return options | {
        key: picture.flag(key, False) for key in ("log", "mesh", "streamlines") if key in picture
    }


def _words(given: Any) -> list[str]:
    if isinstance(given, list):
        return [word for entry in given for word in _words(entry)]
    return [given.replace(" ", "") if isinstance(given, str) else f"{given:.12g}"]


def _profile(lines: Table, name: str, species: Sequence[str]) -> Floats | Quantity:
    if not re.fullmatch(r"[\w-]{1,50}", name):
        raise InputError(f"output.profiles has the name {shown(name)}; expected letters, digits, _ and -.")
    line = lines.table(name, ["from", "to", "samples", "flux", "over"])
    if "flux" in line:
        line.forbid(["from", "to", "samples"], "a profile of the flux follows its boundary")
        if isinstance((wall := read_flux(line, species)).over, dict):
            raise InputError(f"{line.key('over')} is a section; a profile of the flux needs a boundary.")
        return wall
    line.forbid(["over"], "it goes only with flux")
    line.require("from", "to")
    samples = line.whole("samples", 2) or 201
    if samples > MAX_SAMPLES:
        raise InputError(f"{line.key('samples')} is {samples:.7g}; the limit is {MAX_SAMPLES:,}.")
    ends = [as_list(line.numbers(end)) for end in ("from", "to")]
    with about(line.name):
        dim = min(max(len(ends[0]), 1), 3)
        first, last = as_points(ends, dim, "[from, to]")[:, :dim]
    return np.linspace(first, last, samples)


def _times(output: Table, start: float, end: float) -> tuple[float, ...]:
    if every := output.positive("every"):
        output.forbid(["times"], "output.every sets the times")
        count = (end - start) / every
        if count > MAX_FRAMES:
            raise InputError(f"output.every is {every:g}: {count:.3g} frames. The limit is {MAX_FRAMES:,}.")
        multiples = range(1, int(np.ceil(count - 1e-9)))
        return tuple(float(f"{start + every * n:.15g}") for n in multiples) or (end,)
    times = as_list(output.numbers("times"))
    for time in times:
        if isinstance(time, list) or not start <= time <= end:
            raise InputError(f"output.times holds {shown(time)}; expected times from {start:g} to {end:g}.")
    return tuple(sorted(set(times)))


def _checkpoint(output: Table) -> float | None:
    given = output.entries.get("checkpoint", True)
    if isinstance(given, bool):
        return 2.0 if given else None
    if (seconds := output.as_number("output.checkpoint", given)) < 0:
        raise InputError(f"output.checkpoint is {seconds:g}; expected seconds, 0 or more, or false.")
    return seconds


def wants_picture(output: Table) -> bool:
    return isinstance(output.entries.get("picture"), dict) or output.flag("picture", True)


def read_labels(output: Table) -> dict[str, str]:
    """A constant that is given as `time_unit` names the unit."""
    unit, labels = output.entries.get("time_unit"), output.table("labels", None)
    of_time = {"t": f"t ({unit.strip()})"} if isinstance(unit, str) and unit.strip().isidentifier() else {}
    return of_time | {name: labels.text(name) for name in labels.entries}
