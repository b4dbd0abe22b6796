"""A problem's coefficients and conditions as checked fields, which follow one clock."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import chain
from numbers import Real
from typing import Any

import ufl
from dolfinx import fem

from leeward.coefficients.conversion import Converter, check_values, finite_everywhere
from leeward.coefficients.dispersion import Dispersive
from leeward.coefficients.facet_points import at_facet_points, facet_quadrature
from leeward.coefficients.fields import Combined, Expr, Field, Multiplied
from leeward.coefficients.following import States, following_in
from leeward.coefficients.rates import Law, Rate, split_source
from leeward.coefficients.role import Role
from leeward.coefficients.rough.boxes import pieces_of
from leeward.coefficients.rough.layers import Layered
from leeward.coefficients.rough.mended import Mended, telling_times
from leeward.coefficients.rough.readers import may_be_rough
from leeward.data.field import DataField, files_in, last_steps, notes_on_extent, notes_on_times
from leeward.data.formats import for_dimension
from leeward.expressions.expression import checked_constants, species_names
from leeward.expressions.tree import Operation, Variable
from leeward.flows.flow import flows_in
from leeward.meshing.domain import Domain
from leeward.problem.boundary import bind
from leeward.problem.conditions import Inflow, Natural, Transfer
from leeward.problem.flowing.fluids import COMPUTED, is_conserved, require_fluid
from leeward.problem.flowing.tapping import tapped_by
from leeward.problem.joints.choosing import Chooser
from leeward.problem.joints.extent import extent_of
from leeward.problem.joints.interfaces import bind_interfaces
from leeward.problem.measures import Girth
from leeward.problem.points import PointSources
from leeward.problem.strong_form import divergence
from leeward.runtime.changes import Watch
from leeward.runtime.errors import InputError, choose
from leeward.runtime.parallel import Floats, anywhere, extremes
from leeward.runtime.subdomains import Facets

# Subdomain ids: the whole boundary, the natural conditions in order, their parts inside the domain, the
# names in order, and a species' own surface. Numbering them so, and not by the mesh's tags, lets meshes
# share compiled forms.
WHOLE_BOUNDARY, FIRST_CONDITION, FIRST_INNER, FIRST_NAME, OWN_SURFACE = 0, 1, 100_000, 200_000, 300_000
_INITIAL = "initial"


class ProblemData:
    """The data of one equation. It knows no space and no method.

    Attributes:
        given: The arguments of `Problem`, as the user gave them.
        given_time: The constant that stands for t in those. It is not `time` on a new mesh.
        constants: The numbers that its expressions know by name.
        girth: Puts the weight of a symmetry on a form.
        fields: The coefficients by name, with all that is linear in `source` and `stored`. The capacity is
            among them only if it was given.
        laws: What is left of "source" and of "stored", which is taken at the nodes.
        gain: The factor of u in the source, if it has one. It is part of the reaction.
        stated: The coefficients as they were given.
        rates: Likewise `stored`, and the part of `source` that names a species, if there are such.
        flow: The velocity without its carrier.
        flows: The computed flows in it.
        tapped: What their wells and recharge do, if there are any. It is in the reaction and the source.
        states: What stands for the species that the diffusion names.
        joints: The interfaces.
        extent: Where the species exists. `domain` has no label on the facets of other cells.
        chooser: Gives each point on a joint its side.
        sides: The boundary conditions.
        natural_sides: Those of them that enter the weak form.
        facets: The facets behind each subdomain id.
        mended: What puts rough data right, by field, degree of the forms, and `Equation.integrates`.
        duration: That of the run which it was last told to expect.
    """

    def __init__(self, domain: Domain, time: fem.Constant, given: Mapping[str, Any]) -> None:
        given = for_dimension(given, domain.dim, domain.comm)
        self.domain, self.time, self.given = domain, time, given
        self.given_time = time
        self.conservative = choose("form", given["form"], ["advective", "conservative"]) == "conservative"
        self.constants, self.girth = checked_constants(given["constants"], domain.dim), Girth(domain)
        self._files, self._earliest = files_in(given), math.inf
        # A run may start long after t = 0, and so may its tables.
        covered = [file.knots[[0, -1]] for file in self._files if file.varies_in_time]
        with self.clock_at(min([max([self.now, *(k[0] for k in covered)]), *(k[1] for k in covered)])):
            self._read()
        self.mended: dict[tuple[Field, int, bool], Mended] = {}
        self._run: tuple[float, float] | None = None
        self.duration = math.inf
        self._file_notes = {"": self._notes_on(self._files)}

    def _read(self) -> None:
        domain, time, given = self.domain, self.time, self.given
        dim, velocity = domain.dim, given["velocity"]
        self._roles = {
            "velocity": Role("velocity", ((dim,),)),
            "diffusion": Role("diffusion", ((), (dim, dim)), nonnegative=True),
            "reaction": Role("reaction"),
            "source": Role("source"),
            "capacity": Role("capacity", nonnegative=True, positive=True),
        }
        at_rest = velocity is None or (isinstance(velocity, int | float) and velocity == 0)
        convert = Converter(domain, time, constants=self.constants)
        species, self.rates = ["u", *species_names(given["species"], self.constants)], dict[str, Rate]()
        self.joints = bind_interfaces(convert, given["interfaces"] or {}, species)
        self.extent = extent_of(domain, given["regions"], given["on"], self.joints)
        self.domain, self.states = self.extent.domain, States(domain.mesh, species)
        if self.extent.surface:
            _refuse_on_surface(given)
        elif not self.extent.is_whole:
            convert = replace(convert, filled=self.extent.cells)
        flow = replace(convert, computed=COMPUTED, species=species)(
            [0.0] * dim if at_rest else velocity, self._roles["velocity"]
        )
        self.flow, self.flows, carrier = flow, flows_in(flow), None
        if given["carrier"] is not None:
            carrier = convert(given["carrier"], role := Role("carrier", nonnegative=True))
            check_values(carrier, role)
            flow = Multiplied(carrier, flow)
        self._is_conserved = is_conserved(self.flow, carrier)
        self._convert = replace(convert, velocity=flow)
        self.fields: dict[str, Field] = {"velocity": flow}
        source, rate = split_source(given["source"], convert, species)
        given = {**given, "source": source}
        if rate is not None:
            self.rates["source"] = rate
        if given["stored"] is not None:
            if given["capacity"] is not None:
                raise InputError(
                    "stored came with capacity; expected one of them. Put the capacity into stored.", "stored"
                )
            self.rates["stored"] = Rate(given["stored"], "stored", convert, species)
        for name in ("diffusion", "reaction", "source", *["capacity"] * (given["capacity"] is not None)):
            converter = replace(self._convert, states=self.states if name == "diffusion" else None)
            self.fields[name] = converter(given[name], self._roles[name])
        self.chooser = Chooser(self.extent, self.joints, flow, self.fields["diffusion"])
        self.stated, self.laws = dict(self.fields), {"source": list[Law](), "stored": list[Law]()}
        self.gain: Field | None = None
        require_fluid(self.flow, given, self.fields)
        self._take_linear_parts()
        self.tapped = tapped_by(self.flows, carrier, convert, self.conservative)
        if self.tapped:
            self.fields |= self.tapped.added_to(self.fields)
        conditions = {} if given["boundary"] is None else given["boundary"]
        self.sides = bind(self._convert, conditions, self.extent, species)
        self.natural_sides = [side for side in self.sides if isinstance(side.condition, Natural)]
        self.point_sources = PointSources(domain, given["point_sources"], self.now, self.constants)
        self.facets = self.facet_lists(domain.exterior_labels() | domain.layout.interior)
        self._check(changing_only=False)

    def _take_linear_parts(self) -> None:
        """So that an equation has one discretisation, however it was written."""

        def added(name: str, factor: float, field: Field) -> Field:
            is_absent = not isinstance(self.given[name], fem.Constant) and self.fields[name].is_zero()
            terms = [*[(1.0, self.fields[name])] * (not is_absent), (factor, field)]
            return field if terms == [(1, field)] else Combined(*terms)

        if rate := self.rates.get("source"):
            if (known := rate.take(None)) is not None:
                self.fields["source"] = added("source", 1, self._convert(known, Role("source")))
            # Beside another species it stays in the law, since a fast exchange cancels only there.
            if rate.species == {"u"} and (gain := rate.take("u")) is not None:
                self.gain = self._convert(gain, Role("the factor of u in source"))
                self.fields["reaction"] = added("reaction", -1, self.gain)
            self.laws["source"] = rate.laws()
        if rate := self.rates.get("stored"):
            self.laws["stored"] = rate.laws()
            if rate.is_multiple_of("u"):
                # A factor that is not positive everywhere stays a law, which may be 0 in a region.
                with suppress(InputError):
                    check_values(
                        capacity := self._convert(rate.take("u"), Role("stored")), self._roles["capacity"]
                    )
                    self.fields["capacity"], self.laws["stored"] = capacity, []
        elif self.conservative and "capacity" in self.fields and self.fields["capacity"].varies_in_time:
            # The conservative form has ∂(s u)/∂t.
            law = Law("capacity", species={"u"})
            law.root = Operation("*", (law.variable(self.fields["capacity"]), Variable("u")), 0)
            self.laws["stored"] = [law]

    @property
    def notes(self) -> tuple[str, ...]:
        """What the user should know about the mesh and the data files, up to the present time."""
        self._earliest = min(self._earliest, self.now)
        on_times = (notes_on_times(file, self._earliest, self.now) for file in self._files)
        return tuple(
            dict.fromkeys(
                chain(self.domain.notes, self._convert.notes, *self._file_notes.values(), *on_times)
            )
        )

    def _notes_on(self, files: list[DataField]) -> list[str]:
        axes = self.domain.mesh.geometry.x.T[: self.domain.dim] if files else []
        ends = [extremes(self.domain.comm, x) for x in axes]
        return [note for file in files for note in (*file.notes, *notes_on_extent(file, ends))]

    @property
    def now(self) -> float:
        return float(self.time.value)

    def set_time(self, time: float) -> None:
        moved = time != self.now
        self.time.value = time
        for field, role in self.in_forms():
            field.refresh()
            if self.tapped and role.name == "velocity":
                self.tapped.refresh()
            # The user may have changed a constant since it was checked.
            if role.nonnegative and (value := field.uniform_value()) is not None and _is_low(value, role):
                check_values(field, role)
        for mended in self.mended.values():
            mended.refresh()
        if moved:
            self._check(changing_only=True)

    def expect_run(self, start: float, end: float) -> None:
        """Say which times the forms that are made next must serve."""
        self._run, self.duration = (start, end), end - start

    def mended_for(self, field: Field, degree: int, integrates: bool) -> Mended | None:
        """A field for new forms of this degree, or None if it is sampled in any case. Collective.

        Unless they integrate all rough data, they sample all but the source.
        """
        if field.shape or not (integrates or field is self.fields["source"]) or not may_be_rough(field):
            return None
        if self.extent.surface or following_in(field):
            return None
        if self.domain.dim == 1 and any(field in side.fields for side in self.sides):
            return None
        if (key := (field, degree, integrates)) not in self.mended:
            self.mended[key] = self._new_mended(field, degree, integrates)
        mended = self.mended[key]
        mended.prepare()
        if self._run and self._run != mended.run and mended.can_change and not mended.functions:
            mended.run, is_off = self._run, True
            for time in telling_times(field, *self._run):
                with self.at_time(time):
                    mended.prepare()
                    is_off &= mended.findings().is_zero
                if mended.functions:
                    break
            # Data that has been off so far may turn out rough.
            mended.prepare(in_any_case=is_off)
        return mended

    def _new_mended(self, field: Field, degree: int, integrates: bool) -> Mended:
        for side in self.natural_sides:
            if field in side.fields:
                pieces = pieces_of(self.domain, self.domain.facets_with(side.labels))
                factor = self.fields["velocity"] if isinstance(side.condition, Inflow) else None
                factor = factor if field is side.fields[0] else side.fields[0]
                return Mended(pieces, field, self.time, degree + (factor is None), factor)
        if field is self.fields["diffusion"]:
            return Layered(pieces_of(self.domain), field, self.time, degree)
        # One degree more serves a factor of u. A source follows its reaction, so that f/c keeps its level.
        degree += integrates and (field is not self.fields["source"] or may_be_rough(self.fields["reaction"]))
        is_capacity = field is self.fields.get("capacity")
        return Mended(pieces_of(self.domain), field, self.time, degree, keeps_range=is_capacity)

    @contextmanager
    def at_time(self, time: float) -> Iterator[None]:
        before = self.now
        self.set_time(time)
        try:
            yield
        finally:
            self.set_time(before)

    @contextmanager
    def clock_at(self, time: float) -> Iterator[None]:
        """Move the clock alone, to evaluate data at points. What forms have interpolated stays as it is."""
        before, self.time.value = self.now, time
        try:
            yield
        finally:
            self.time.value = before

    def facet_lists(self, within: frozenset[int]) -> Facets:
        """The facets behind each subdomain id, keeping only those with these labels."""
        domain, outer = self.domain, self.domain.exterior_labels()
        sets = {WHOLE_BOUNDARY: outer}
        for key, side in enumerate(self.natural_sides, FIRST_CONDITION):
            sets |= {key: side.labels & outer} | (
                {FIRST_INNER + key: inner} if (inner := side.labels - outer) else {}
            )
        sets |= dict(
            enumerate((each & outer for each in domain.layout.boundaries.labels.values()), FIRST_NAME)
        )
        lists = [(key, domain.facets_with(sets[key] & within).ravel()) for key in sorted(sets)]
        surface = self.extent.surface
        return Facets(lists + ([(OWN_SURFACE, surface.facets.ravel())] if surface else []))

    def expansion(self, b: Expr) -> Expr:
        """∇·b, for the velocity in UFL."""
        if not self._is_conserved:
            return divergence(b) + self.girth.curvature * b[0]
        return self.tapped.expansion if self.tapped else ufl.zero()

    def is_solenoidal(self) -> bool:
        """Whether ∇·b is 0 for certain."""
        if self._is_conserved:
            return not self.tapped
        value = self.fields["velocity"].uniform_value()
        return value is not None and not (self.domain.symmetry and value[0])

    def scalar_field(self, given: Any, name: str) -> Field:
        """A solver's series gives its last step as the state to start from, and where there is no run."""
        given = for_dimension(given, self.domain.dim, self.domain.comm)
        if name == _INITIAL or _INITIAL not in self._file_notes:
            given = last_steps(given)
        if name == _INITIAL:
            self._file_notes[name] = self._notes_on(files_in(given))
        return self._convert(given, Role(name))

    def nodal_values(self, given: Any, name: str, V: fem.FunctionSpace) -> Floats:
        """Any scalar data at the owned and ghost nodes of V, at the present time."""
        return finite_everywhere(self.scalar_field(given, name), Role(name), V)

    def all_fields(self) -> list[Field]:
        parts = [*(side.data for side in self.sides), *(joint.data for joint in self.joints)]
        return [*self.fields.values(), *(field for data in parts for field, _ in data)]

    def surface_laws(self) -> list[Law]:
        """Those of the conditions and of the interfaces."""
        return [*(law for side in self.sides for law in side.laws), *(j.law for j in self.joints if j.law)]

    def beyond_forms(self, with_flows: bool = True) -> str:
        """In words, what it has that no linear form on a continuous space can hold."""
        parts = [f"the interface {joint.name!r}" for joint in self.joints]
        parts += [f"the {law.name}, which names a species" for side in self.sides for law in side.laws]
        parts += ["a diffusion that names a species"] * bool(self.states)
        parts += ["a flow that names a species"] * (with_flows and any(each.states for each in self.flows))
        parts += [f"a species that exists only {self.extent.words}"] * (not self.extent.is_whole)
        return " and ".join(dict.fromkeys(parts))

    def changeable(self) -> list[Floats]:
        """The arrays of the constants and functions that the user may change between steps."""
        return [values for field in self.all_fields() for values in field.changeable()]

    def watch(self) -> Watch:
        """A new one, on all that can change its forms."""
        moves = any(field.varies_in_time for field, _ in self.in_forms())
        return Watch(self.domain.comm, [self.time.value] * moves + self.changeable())

    def varies_in_time(self) -> bool:
        return self.point_sources.vary_in_time() or any(field.varies_in_time for field in self.all_fields())

    def has_negative_transfer(self) -> bool:
        """Whether a `Transfer` feeds u in proportion to itself anywhere. Collective."""
        for side in self.sides:
            if isinstance(side.condition, Transfer) and not (field := side.fields[0]).needs_facet:
                points = facet_quadrature(self.domain.mesh, 4)[0]
                values = at_facet_points(field, self.domain.facets_with(side.labels), points)
                if anywhere(self.domain.comm, (values < 0).any()):
                    return True
        return False

    def is_unforced(self) -> bool:
        """Whether the source and the data of all natural conditions are zero for certain."""
        supplies = [self.fields["source"], *(side.fields[-1] for side in self.natural_sides)]
        return not self.point_sources and all(field.is_zero() for field in supplies)

    def in_forms(self) -> list[tuple[Field, Role]]:
        coefficients = [(field, self._roles[name]) for name, field in self.fields.items()]
        parts = [*(side.data for side in self.natural_sides), *(joint.data for joint in self.joints)]
        return coefficients + [pair for data in parts for pair in data]

    def _check(self, changing_only: bool) -> None:
        # Boundary data need not be finite off the boundary, and NaN that comes later is caught in assembly.
        for field, role in self.in_forms():
            # No velocity can make a dispersion negative.
            parts = field.parts[1:] if isinstance(field, Dispersive) else [field]
            if changing_only and not (role.nonnegative and any(part.varies_in_time for part in parts)):
                continue
            if role.cells is None or role.nonnegative or field.uniform_value() is not None:
                check_values(field, role)


def _refuse_on_surface(given: Mapping[str, Any]) -> None:
    for key in ("velocity", "carrier", "stored", "boundary", "point_sources"):
        if given[key] is not None and not (
            isinstance(given[key], Real | dict | list | tuple) and not given[key]
        ):
            raise InputError(
                f"{key} came with on; a species on a surface takes diffusion, reaction, source and capacity.",
                key,
            )


def _is_low(value: Floats, role: Role) -> bool:
    return bool((value <= 0 if role.positive else value < 0).any())
