"""Interfaces between regions, at which u may jump."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from leeward.coefficients.conversion import Converter, check_values
from leeward.coefficients.fields import Field
from leeward.coefficients.rates import Law, names_species
from leeward.coefficients.role import Role
from leeward.expressions.expression import Expression
from leeward.meshing.domain import UNTAGGED, Domain
from leeward.meshing.joints.seams import seams_of
from leeward.runtime.errors import InputError, about, concerning, positive_number, shown
from leeward.runtime.parallel import Floats


@dataclass(frozen=True)
class Interface:
    """From the first region to the second, the flux is conductance·(u₁ − u₂/partition).

    A flow through it carries u besides. With no conductance and no resistance, u₂ = partition·u₁.

    Attributes:
        between: The names of two regions that touch.
        conductance: Any scalar coefficient. An expression may name the species, each as its mean over the
            two sides.
        resistance: In place of the conductance, its inverse.
        partition: A positive number.
    """

    between: Sequence[str]
    conductance: Any = None
    resistance: Any = None
    partition: Any = 1.0


@dataclass(frozen=True, eq=False)
class Joint:
    """An `Interface` bound to a domain.

    Attributes:
        name: Its name.
        regions: Those of its sides.
        labels: Their labels.
        partition: u₂/u₁ at rest.
        is_resistance: Whether its data is that, and not a conductance.
        data: That data and its role, if it names no species; none for a perfect contact.
        law: That data, if it does.
    """

    name: str
    regions: tuple[str, ...]
    labels: tuple[frozenset[int], ...]
    partition: float
    is_resistance: bool
    data: list[tuple[Field, Role]]
    law: Law | None

    def joins(self, one: int, other: int) -> bool:
        """Whether these labels are on its first and on its second side."""
        return one in self.labels[0] and other in self.labels[1]


def region_named(domain: Domain, key: Any) -> str:
    """As in a coefficient by region, "default" is all that has no name."""
    if not domain.regions:
        raise InputError(f"the region {shown(key)} is named, and the mesh has no regions; expected some.")
    is_rest = key == "default" and key not in domain.regions and UNTAGGED in domain.regions
    return UNTAGGED if is_rest else domain.layout.regions.resolve("region", key)


def bind_interfaces(convert: Converter, given: Any, species: Sequence[str]) -> list[Joint]:
    if not isinstance(given, Mapping) or not all(
        isinstance(name, str) and isinstance(each, Interface) for name, each in given.items()
    ):
        raise InputError(f"interfaces is {shown(given)}; expected a dict of leeward.Interface by name.")
    joints: list[Joint] = []
    for name, interface in given.items():
        with concerning(f"interface.{name}"), about(f"the interface {name!r}"):
            joint = _bound(convert, name, interface, species)
            for other, (a, b) in product(joints, seams_of(convert.domain).pairs):
                if all(each.joins(a, b) or each.joins(b, a) for each in (joint, other)):
                    raise InputError(f"it lies where {other.name!r} does; expected one interface there.")
        joints.append(joint)
    return joints


def _bound(convert: Converter, name: str, interface: Interface, species: Sequence[str]) -> Joint:
    domain, between = convert.domain, interface.between
    if name in domain.regions or (
        name in domain.boundaries and domain.boundary_labels(name) - domain.layout.interior
    ):
        raise InputError("a region or a boundary has that name too; rename the interface.")
    if isinstance(between, str) or not isinstance(between, Sequence) or len(between) != 2:
        raise InputError(f"between is {shown(between)}; expected the names of two regions.")
    regions = tuple(region_named(domain, key) for key in between)
    first, second = labels = tuple(domain.layout.regions.labels[each] for each in regions)
    if first & second:
        raise InputError(f"{regions[0]!r} and {regions[1]!r} share cells; expected two regions side by side.")
    seams = seams_of(domain)
    beyond = {b for pair in seams.pairs for a, b in (pair, pair[::-1]) if a in first} - first
    if not beyond & second:
        touched = ", ".join(repr(n) for n, own in domain.layout.regions.labels.items() if own & beyond)
        raise InputError(
            f"the regions {regions[0]!r} and {regions[1]!r} do not touch; {regions[0]!r} touches "
            f"{touched or 'no other. In Gmsh, fragment the shapes so that they share their nodes'}."
        )
    if interface.conductance is not None and interface.resistance is not None:
        raise InputError("conductance came with resistance; expected one of them.")
    is_resistance = interface.resistance is not None
    word, stated = (
        ("resistance", interface.resistance) if is_resistance else ("conductance", interface.conductance)
    )
    if isinstance(stated, Mapping):
        raise InputError(f"{word} is {shown(stated)}; expected one value for the species of this problem.")
    data, law = [], None
    if names_species(stated, convert, species):
        law = Law(f"{word} of {name!r}")
        law.root = law.node(stated, convert, species)
    elif stated is not None:
        facets = seams.facets[seams.between(first, second) | seams.between(second, first)]
        role = Role(word, cells=np.unique(facets[:, 0]), facets=facets, nonnegative=True)
        data = [(convert(stated, role), role)]
        check_values(*data[0])
    partition = interface.partition
    if isinstance(partition, str | Expression):
        with about("partition"):
            partition = convert.parsed(partition, species).value()
    return Joint(name, regions, labels, positive_number("partition", partition), is_resistance, data, law)


def scales_of(domain: Domain, joints: Sequence[Joint], exists: np.ndarray) -> Floats:
    """For each label, u at rest, relative to that in the first label that it is connected with."""
    scales, pairs = np.where(exists, np.nan, 1.0), seams_of(domain).pairs if joints else ()
    ratios = {(a, b): 1.0 for pair in pairs for a, b in (pair, pair[::-1]) if exists[a] and exists[b]}
    for joint, (a, b) in product(joints, ratios):
        if joint.joins(a, b):
            ratios[a, b], ratios[b, a] = joint.partition, 1 / joint.partition
    while np.isnan(scales).any():
        steps = [(a, b) for a, b in ratios if np.isnan(scales[b]) and not np.isnan(scales[a])]
        reached = steps[0][1] if steps else np.isnan(scales).argmax()
        scales[reached] = scales[steps[0][0]] * ratios[steps[0]] if steps else 1.0
    for (a, b), ratio in ratios.items():
        if abs(scales[a] * ratio / scales[b] - 1) > 1e-6:
            one, other = (
                next(n for n, own in domain.layout.regions.labels.items() if k in own) for k in (a, b)
            )
            raise InputError(
                f"the partition from {one!r} to {other!r} is {ratio:.7g}, and by way of other regions it is "
                f"{scales[b] / scales[a]:.7g}, so u would run in a circle for ever; expected the same. Where "
                "regions touch with no interface, the partition is 1."
            )
    return scales
