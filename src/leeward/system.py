"""The model: species and their reactions, as the user states them. One `Problem` is its short case."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from leeward.coefficients.conversion import Converter
from leeward.coefficients.rates import Law, Rate
from leeward.expressions.expression import checked_constants, species_names
from leeward.meshing.domain import Domain
from leeward.problem.flowing.tapping import for_species
from leeward.problem.joints.meeting import require_named_species, require_somewhere
from leeward.problem.joints.surfaces import Surface, surface_named
from leeward.problem.problem import Problem
from leeward.problem.transplant import moved_to
from leeward.runtime.errors import InputError, about, shown, unknown

_ARROW = re.compile(r"<?-+>|<?=+>|→|⇌")
_AMOUNT = re.compile(r"\s*(\d+\.?\d*|\.\d+)?\s*\*?\s*([^\W\d]\w*)\s*")


class Reaction(NamedTuple):
    """The rate, its laws, how much of each species a unit of it makes, and its surface if it has one."""

    rate: Rate
    laws: list[Law]
    made: dict[str, float]
    on: Surface | None


class System:
    """Species on one domain, each with its own `Problem`, and the reactions among them.

    Args:
        species: The problems by name. In a problem's `source` and `stored`, `u` is its own species. If a
            `TotalFlux` makes one conservative, so are all that state no `form`.
        reactions: Pairs such as `("A + 2 B -> C", "100*A*B")`: the amounts, of which either side may be
            empty, and the whole net rate. That is an expression, or a dict of them by region. A third item
            names a boundary or an interface on which it runs, at that rate for each unit of area.
        constants: Numbers by name, for the rates. Those of the problems are known too.

    Attributes:
        species: The problems by name.
        domain: Their domain.
    """

    def __init__(
        self,
        species: Mapping[str, Problem],
        reactions: Sequence[Sequence[Any]] = (),
        constants: Mapping[str, float] | None = None,
    ) -> None:
        if (
            not isinstance(species, Mapping)
            or not species
            or not all(isinstance(each, Problem) for each in species.values())
        ):
            raise InputError(f"species is {shown(species)}; expected a dict of problems by name.")
        first = next(iter(species.values()))
        self.domain, self._given = first.domain, {"reactions": reactions, "constants": constants}
        known = _shared_constants(species) | checked_constants(constants, self.domain.dim)
        names = species_names(species, known)
        for name, problem in species.items():
            if problem.domain.mesh is not self.domain.mesh:
                raise InputError(f"{names[0]} and {name} are on two meshes; expected one domain for all.")
            for rate in problem.data.rates.values():
                with about(f"the {rate.name} of {name}"):
                    if lacking := sorted(rate.species - {"u", *names}):
                        raise unknown("species", lacking[0], names)
            if (stored := problem.data.rates.get("stored")) and stored.species.isdisjoint(["u", name]):
                raise InputError(f"stored does not depend on {name}; expected a formula such as '3*{name}'.")
        self.species = species = {name: _as_species(each, name, names) for name, each in species.items()}
        extents = {name: problem.data.extent for name, problem in self.species.items()}
        for name, problem in self.species.items():
            with about(name * (len(names) > 1)):
                require_named_species(problem.data, extents)
        if all(each.surface for each in extents.values()):
            raise InputError(
                f"{names[0]} lives on a surface; expected a system with a species in the cells too."
            )
        self._formless = [name for name, problem in species.items() if not problem._has_form]
        # An amount that passes from one species to another is kept only if both keep theirs.
        if any(species[name].conservative for name in self._formless):
            self.species = _in_form(species, self._formless, "conservative")
        if isinstance(reactions, str) or not isinstance(reactions, Sequence):
            raise InputError(f"reactions is {shown(reactions)}; expected a list of pairs (equation, rate).")
        convert, self._reactions = Converter(self.domain, first.time, constants=known), dict[str, Reaction]()
        joints = {joint.name: joint for each in self.species.values() for joint in each.data.joints}
        for given in reactions:
            if (
                not isinstance(given, tuple | list)
                or len(given) not in (2, 3)
                or not isinstance(given[0], str)
            ):
                raise InputError(
                    f"a reaction is {shown(given)}; expected a pair such as ('A -> B', '0.1*A')."
                )
            label = text = " ".join(given[0].split())
            if label in self._reactions:
                label += f" ({len(self._reactions) + 1})"
            with about(what := f"the reaction {shown(text)}"):
                made = _made(text, names)
                on = surface_named(self.domain, given[2], list(joints.values())) if given[2:] else None
            filled = np.all([extents[name].cells for name in made if not extents[name].surface], axis=0)
            rate = Rate(given[1], f"the rate of {shown(text)}", replace(convert, filled=filled), names)
            self._reactions[label] = reaction = Reaction(rate, rate.laws(), made, on)
            for law in reaction.laws:
                require_somewhere(what, on or law, {*made, *rate.species}, extents)
        self._notes = tuple(convert.notes)

    def set_time(self, time: float) -> None:
        """Move the data of all species to this time."""
        for problem in self.species.values():
            problem.set_time(time)

    def __repr__(self) -> str:
        return f"<System of {', '.join(self.species)}{''.join(f'; {each}' for each in self._reactions)}>"


def as_system(given: object) -> System:
    """One species is the short case of several."""
    if isinstance(given, Problem):
        return System({"u": given})
    if not isinstance(given, System):
        raise InputError(f"problem is {shown(given)}; expected a leeward.Problem or a leeward.System.")
    return given


def reactions_of(system: System) -> Mapping[str, Reaction]:
    return system._reactions


def notes_on_rates(system: System) -> tuple[str, ...]:
    return system._notes


def made_by_reactions(system: System, name: str, totals: Mapping[str, float]) -> dict[str, float]:
    reactions = system._reactions.items()
    return {
        label: each.made[name] * totals[label]
        for label, each in reactions
        if name in each.made and label in totals
    }


def rates_of(system: System) -> list[Rate]:
    own = (rate for problem in system.species.values() for rate in problem.data.rates.values())
    return [*(reaction.rate for reaction in system._reactions.values()), *own]


def laws_of(system: System) -> list[Law]:
    own = (
        laws
        for each in system.species.values()
        for laws in (*each.data.laws.values(), each.data.surface_laws())
    )
    return [law for laws in (*(each.laws for each in system._reactions.values()), *own) for law in laws]


def varies_in_time(system: System) -> bool:
    fields = (field for law in laws_of(system) for field in law.fields.values())
    return any(each.varies_in_time for each in fields) or any(
        each.data.varies_in_time() for each in system.species.values()
    )


def is_linear(system: System) -> bool:
    """Whether it is one linear equation."""
    return len(system.species) == 1 and not (laws_of(system) or follows_species(system))


def follows_species(system: System) -> bool:
    """Whether a diffusion names one."""
    return any(problem.data.states for problem in system.species.values())


def host_of(system: System) -> int:
    """The number of the first species that fills cells."""
    return next(s for s, each in enumerate(system.species.values()) if not each.data.extent.surface)


def with_species(system: System, species: Mapping[str, Problem]) -> System:
    return System(species, **system._given)  # type: ignore[arg-type]


def on_domain(system: System, domain: Domain) -> System:
    if domain is system.domain:
        return system
    return with_species(system, {name: moved_to(each, domain) for name, each in system.species.items()})


def advective_by_default(system: System, names: Collection[str]) -> System:
    """The system in which those of these species that state no form have the advective one."""
    species = _in_form(system.species, set(names).intersection(system._formless), "advective")
    return system if species == system.species else with_species(system, species)


def by_name(given: Any, problem: Problem | System, what: str) -> dict[str, Any]:
    """Data for each species, from a dict by species or from one value for all. None stands for none."""
    if isinstance(problem, Problem):
        return {"u": given}
    names, regions = problem.species, {"default", *problem.domain.regions}
    if not isinstance(given, Mapping) or (
        given and given.keys().isdisjoint(names) and given.keys() <= regions
    ):
        return dict.fromkeys(names, given)
    for name in given:
        if name not in names:
            raise InputError(f"{what}: {unknown('species', name, names)}", what)
    return {name: given.get(name) for name in names}


def _in_form(species: Mapping[str, Problem], names: Collection[str], form: str) -> dict[str, Problem]:
    """Copies where the form changes, since the user may solve a problem alone too."""
    return {
        name: Problem(each.domain, time=each.time, **{**each.data.given, "form": form})
        if name in names and each.data.given["form"] != form
        else each
        for name, each in species.items()
    }


def _as_species(problem: Problem, name: str, names: Sequence[str]) -> Problem:
    """A copy with its own share of what wells bring, if that is given by species."""
    for named in (named for flow in problem.data.flows for named in flow.states):
        if named not in names and (named != "u" or len(names) > 1):
            raise InputError(
                f"the flow names {named}; expected one of the species {', '.join(names)}.", "velocity"
            )
    velocity = problem.data.given["velocity"]
    if (own := for_species(velocity, name, names, problem.domain.regions)) is velocity:
        return problem
    copy = Problem(problem.domain, time=problem.time, **{**problem.data.given, "velocity": own})
    copy._has_form = problem._has_form
    return copy


def _shared_constants(species: Mapping[str, Problem]) -> dict[str, float]:
    """Those on whose values the problems agree."""
    pairs = [pair for problem in species.values() for pair in problem.data.constants.items()]
    return {name: value for name, value in pairs if all(v == value for n, v in pairs if n == name)}


def _made(equation: str, names: Sequence[str]) -> dict[str, float]:
    sides = _ARROW.split(equation)
    if len(sides) != 2 or not "".join(sides).strip():
        raise InputError("expected species on one or both sides of one arrow, as in 'A + 2 B -> C'.")
    made: dict[str, float] = {}
    for sign, side in zip((-1, 1), sides, strict=True):
        for term in side.split("+") if side.strip() else ():
            if not (match := _AMOUNT.fullmatch(term)):
                raise InputError(f"found {shown(term.strip())}; expected an amount and a name, as in '2 B'.")
            if match[2] not in names:
                raise unknown("species", match[2], names)
            made[match[2]] = made.get(match[2], 0.0) + sign * float(match[1] or 1)
    return made
