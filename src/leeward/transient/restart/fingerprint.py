"""What tells one problem from another, on any number of ranks."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import basix
import numpy as np

from leeward.coefficients.fields import Field, cell_indices
from leeward.coefficients.following import following_in
from leeward.coefficients.role import Role
from leeward.expressions.expression import Expression, tree_of
from leeward.expressions.tree import spelled
from leeward.meshing.cells import cell_ids, points_in, reference_centre, reference_vertices
from leeward.problem.problem import Problem
from leeward.runtime.parallel import Floats, Ints, total
from leeward.system import System, advective_by_default, rates_of, reactions_of
from leeward.transient.timeline.inputs import Input, inputs_behind, inputs_in, inputs_of

# Sums differ by this much, relative to their magnitudes, when other ranks add them in another order.
_TOLERANCE = 1e-11
# A computed flow differs by the error of its solver, and so does the dispersion in it.
_FLOW_TOLERANCE = 1e-7
# A diffusion that names species is sampled with all of them at this value.
_ANY_STATE = 0.7548


@dataclass(frozen=True)
class Fingerprint:
    """Words that must be equal, and sums that must agree to round-off.

    Attributes:
        words: By what they describe.
        sums: Likewise: two scrambled sums of the values, and the sum of their magnitudes.
        times: The times at which the data was sampled.
        texts: Digests of the expressions and the data files, by what they are part of. Callables have none.
    """

    words: dict[str, str]
    sums: dict[str, list[float]]
    times: list[float]
    texts: dict[str, str]

    def difference(self, saved: "Fingerprint") -> str | None:
        """The first thing that differs from a saved fingerprint, in words."""
        return self._without_zero_fluxes()._difference(saved._without_zero_fluxes())

    def _without_zero_fluxes(self) -> "Fingerprint":
        """`flux = 0` is what a side with no condition has, so a run that was refused for its lack goes on."""
        words, sums = dict(self.words), dict(self.sums)
        for key in self.words:
            if key.partition(" for ")[0] == "boundary":
                kept = []
                for side in re.findall(r"\w+ on (?:'.*?'|\".*?\")(?=, |$)", words[key]):
                    kind, _, place = side.partition(" ")
                    name = f"condition {place}{key.removeprefix('boundary')}"
                    if kind == "Flux" and name not in self.texts and sums.get(name) == [0, 0, 0]:
                        del sums[name]
                    else:
                        kept.append(side)
                words[key] = ", ".join(kept) or "none"
        return replace(self, words=words, sums=sums)

    def _difference(self, saved: "Fingerprint") -> str | None:
        for name in {**self.words, **saved.words}:
            here, there = self.words.get(name, "none"), saved.words.get(name, "none")
            if here != there:
                return f"its {name} is {there}, and here it is {here}"
        for name, sums in self.sums.items():
            other = saved.sums.get(name)
            is_solved = name.startswith(("velocity", "diffusion")) and any(
                key.startswith("computed flow") for key in self.words
            )
            slack = (_FLOW_TOLERANCE if is_solved else _TOLERANCE) * sums[-1]
            if other is None or not np.allclose(sums, other, rtol=0, atol=slack):
                return f"its {name} differs"
        for name in sorted(self.texts.keys() & saved.texts.keys()):
            if self.texts[name] != saved.texts[name]:
                return f"its {name} differs"
        return None


def fingerprint(
    system: System, initial: Mapping[str, Field], words: Mapping[str, str], times: Sequence[float]
) -> Fingerprint:
    """Sample the species at these times, of which the first is the start. Collective."""
    whole = Fingerprint({}, {}, list(times), {})
    if len(system.species) > 1 or rates_of(system):
        whole.words["list of species"] = ", ".join(system.species)
        whole.words["list of reactions"] = "; ".join(reactions_of(system)) or "none"
        whole.words["number of rates"] = str(len(rates_of(system)))
    for number, rate in enumerate(rates_of(system)):
        text = spelled(rate.as_typed.root) + repr(_texts([*inputs_behind(rate.as_typed)]))
        whole.texts[f"{rate.name.removeprefix('the ')} (rate {number + 1})"] = _digest(text)
    for label, reaction in reactions_of(system).items():
        if reaction.on:
            whole.words[f"surface of {label!r}"] = reaction.on.name
    for name, problem in system.species.items():
        own, suffix = _of_species(problem, initial[name], times), f" for {name}" * (len(system.species) > 1)
        for part in ("words", "sums", "texts"):
            getattr(whole, part).update({key + suffix: entry for key, entry in getattr(own, part).items()})
    whole.words.update(words)
    return whole


def in_saved_form(system: System, header: Mapping[str, Any] | None) -> System:
    """A run that began in the advective form keeps it, though a total flux asks for the other by default."""
    try:
        words = dict(header["fingerprint"]["words"]) if header else {}
    except (KeyError, TypeError, ValueError):
        # Reading the fingerprint reports the damage.
        return system
    names = [
        name for name in system.species if words.get(f"form for {name}", words.get("form")) == "advective"
    ]
    return advective_by_default(system, names)


def _of_species(problem: Problem, initial: Field, times: Sequence[float]) -> Fingerprint:
    domain, mesh = problem.domain, problem.domain.mesh
    ids = cell_ids(mesh)
    owned, centre, vertices = slice(domain.owned_cells), reference_centre(mesh), reference_vertices(mesh)
    middles = np.array([vertices[each].mean(axis=0) for each in basix.topology(mesh.basix_cell())[-2]])
    sums: dict[str, Floats] = {}

    def add(name: str, keys: Ints, values: Floats, salt: int = 0) -> None:
        sums[name] = sums.get(name, 0.0) + _scrambled(keys, values, salt)

    add("mesh", ids, points_in(mesh, owned, vertices).swapaxes(0, 1))
    if domain.layout.cut_out:
        # The sums of a condition that is 0 do not tell where its part lies.
        cells, facets, labels = domain.facets.T
        add("division of the boundary", 8 * ids[cells] + facets, labels.astype(float))
    for index, time in enumerate(times):
        with problem.data.at_time(time):
            fields = problem.data.stated | ({} if index else {"initial state": initial})
            for name, field in fields.items():
                if field.varies_in_time or not index:
                    with problem.data.states.at(dict.fromkeys(problem.data.states, _ANY_STATE)):
                        add(name, ids, field.sample(owned, centre), index)
            for side in problem.data.sides:
                cells, facets = domain.facets_with(side.labels).T
                for part, field in enumerate(side.fields):
                    if field.needs_facet:
                        continue
                    values = field.sample(cells, middles)[np.arange(len(cells)), facets]
                    add(f"condition on {side.name!r}", 8 * ids[cells] + facets, values, 2 * index + part)
            for joint in problem.data.joints:
                for field, role in joint.data:
                    cells, facets = np.asarray(role.facets).T
                    values = field.sample(cells, middles)[np.arange(len(cells)), facets]
                    add(f"interface {joint.name!r}", 8 * ids[cells] + facets, values, index)
            # The first state of a flow that a run moves on tells little of its data.
            for field, role in (each for flow in problem.data.flows if flow.course for each in flow.inputs):
                if not following_in(field):
                    own = np.intersect1d(cell_indices(mesh, role.where), np.arange(len(ids)))
                    add("flow", ids[own], field.sample(own, centre), index)
            if problem.data.point_sources:
                add("point sources", *_point_sources(problem, time), index)
    conditions = ", ".join(f"{type(side.condition).__name__} on {side.name!r}" for side in problem.data.sides)
    described = {
        "mesh": f"{domain.global_cells} {domain.shape}s",
        "periodicity": "".join("xyz"[axis] for axis in domain.layout.periodic) or "none",
        "form": "conservative" if problem.conservative else "advective",
        "boundary": conditions or "none",
        "number of point sources": str(len(problem.data.point_sources.rates(times[0]))),
    }
    described |= {
        "symmetry": domain.symmetry or "none",
        "capacity": "given" if "capacity" in problem.data.stated else "none",
    }
    if not problem.data.extent.is_whole:
        described["place"] = problem.data.extent.words
    for joint in problem.data.joints:
        kind = (
            "resistance" if joint.is_resistance else "conductance" if joint.data or joint.law else "contact"
        )
        described[f"interface {joint.name!r}"] = (
            f"a {kind} between {joint.regions} with the partition {joint.partition!r}"
        )
    if flows := problem.data.flows:
        described["computed flow"] = " and ".join(flow.kind for flow in flows)
    summed = total(domain.comm, np.array(list(sums.values()))).tolist()
    texts = _texts(
        [*inputs_of(problem.data, problem.data.stated), *inputs_in("initial state", initial, Role("initial"))]
    )
    for law in problem.data.surface_laws():
        texts[law.name] = _digest(
            texts.get(law.name, "") + spelled(law.root) + repr(_texts([*inputs_behind(law)]))
        )
        described[law.name] = "a formula in the species"
    for flow in problem.data.flows:
        if parts := [part for field, _ in flow.inputs for part in following_in(field)]:
            texts["flow"] = _digest(
                texts.get("flow", "") + repr([spelled(tree_of(each.formula)) for each in parts])
            )
    if parts := following_in(problem.data.fields["diffusion"]):
        given = texts.get("diffusion", "") + repr([spelled(tree_of(part.formula)) for part in parts])
        described["diffusion"], texts["diffusion"] = "a formula in the species", _digest(given)
    return Fingerprint(described, dict(zip(sums, summed, strict=True)), list(times), texts)


def _texts(inputs: Sequence[Input]) -> dict[str, str]:
    """An expression counts as parsed: spaces do not matter, and the values of its constants do."""
    texts: dict[str, str] = {}
    for name, given, _ in inputs:
        text = spelled(tree_of(given)) if isinstance(given, Expression) else getattr(given, "digest", "")
        if text:
            texts[name] = _digest(texts.get(name, "") + text)
    return texts


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _point_sources(problem: Problem, time: float) -> tuple[Ints, Floats]:
    places = [np.ravel(point) for point, _ in problem.data.given["point_sources"]]
    rows = np.column_stack([places, problem.data.point_sources.rates(time)])
    rows = rows if problem.domain.comm.rank == 0 else rows[:0]
    return np.arange(len(rows)), rows


def _scrambled(keys: Ints, values: Floats, salt: int) -> Floats:
    """Sums with weights that depend on each row's key, and not on the order of the rows."""
    width = int(np.prod(values.shape[1:]))
    values = np.nan_to_num(values.reshape(len(keys), width), posinf=0, neginf=0)
    rows = values @ (2 + np.cos(np.arange(width) + 7.0 * salt))
    phase = keys.astype(np.int64) * 2654435761 % 2**32 / 2**32
    return np.array([phase @ rows, (7919 * phase % 1) @ rows, np.abs(values).sum()])
