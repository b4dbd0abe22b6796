"""The velocity, the pressure and the head, by the names that quantities know them by."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from leeward.flows.flow import Flow
from leeward.problem.cell_values import largest_peclet
from leeward.problem.joints.extent import Extent, filled_labels
from leeward.problem.problem import Problem
from leeward.results.rules import Rule
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Floats, total

_COMPONENTS = ("velocity_x", "velocity_y", "velocity_z")
# A cell Péclet number.
_AT_REST = 1e-9
PRESSURES = {"pressure": "a Stokes or laminar flow in 2D or 3D", "head": "a Darcy flow"}


def with_flow_names(species: Collection[str], constants: Collection[str]) -> list[str]:
    """What a quantity may name. A constant or a species keeps its name."""
    names = (*_COMPONENTS, "speed", *PRESSURES)
    return [*species, *(name for name in names if name not in species and name not in constants)]


class Motion:
    """The flow of the first of these problems that has one, as it is now. Its methods are collective.

    Attributes:
        velocity: Without its carrier.
        flows: The computed flows in it.
    """

    def __init__(self, problems: Sequence[Problem]) -> None:
        self._all = [problem.data for problem in problems]
        self._problem = next((each for each in problems if not each.data.flow.is_zero()), problems[0])
        data = self._problem.data
        self.velocity, self.flows, self.domain = data.flow, data.flows, data.domain

    @property
    def computed_cells(self) -> np.ndarray:
        """Which owned and ghost cells have a computed flow."""
        return np.any([np.zeros(self.domain.local_cells, bool), *(flow.cells for flow in self.flows)], axis=0)

    def is_round_off(self) -> bool:
        """Whether the species drive it, and leave it at rest: as in a fluid that is heated from above."""
        return any(flow.states for flow in self.flows) and largest_peclet(self._problem) < _AT_REST

    def flows_with(self, name: str) -> list[Flow]:
        """Those that have a "pressure", or a "head"."""
        found = ([flow for flow in data.flows if flow.pressure_name == name] for data in self._all)
        if not (flows := next(filter(None, found), [])):
            kinds = [flow.kind for data in self._all for flow in data.flows]
            came = f"a {kinds[0]} flow in {self.domain.dim}D" if kinds else "not computed"
            raise InputError(f"there is no {name}, since the velocity is {came}; expected {PRESSURES[name]}.")
        for flow in flows:
            # It refuses a flow that lacks the data for one.
            flow.pressure()
        return flows

    def extent(self, name: str) -> Extent:
        """Where a name has values. One that has none is refused."""
        domain, exists = self.domain, filled_labels(self.domain, None)[1]
        if name in _COMPONENTS[domain.dim :]:
            known = ", ".join(_COMPONENTS[: domain.dim])
            raise InputError(f"there is no {name} in {domain.dim}D; expected {known} or speed.")
        if name in PRESSURES:
            cells = np.any([flow.cells for flow in self.flows_with(name)], axis=0)
            lacking = np.bincount(domain.cell_labels[~cells], minlength=len(exists))
            exists = total(domain.comm, lacking.astype(float)) == 0
        regions = (region for region, own in domain.layout.regions.labels.items() if exists[list(own)].all())
        return Extent(tuple(regions), exists, np.ones(len(exists)), None, domain)

    def values(self, name: str, rule: Rule) -> Floats:
        """NaN where there are none."""
        if name not in PRESSURES:
            b = rule.of(self.velocity)
            return np.asarray(
                np.linalg.norm(b, axis=2) if name == "speed" else b[..., _COMPONENTS.index(name)]
            )
        values = np.full(rule.weights.shape, np.nan)
        for flow in self.flows_with(name):
            values = np.where(flow.cells[rule.cells, None], rule.of(flow.pressure()), values)
        return values


def motion_of(species: Mapping[str, Problem], named: Collection[str]) -> Motion:
    """That of the first species which is named, or else of the first that is carried at all."""
    return Motion([species[name] for name in sorted(species, key=lambda name: name not in named)])
