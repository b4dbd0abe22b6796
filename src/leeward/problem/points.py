"""Sources at points."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from dolfinx import fem

from leeward.expressions.expression import Expression
from leeward.flows.geometry import summed
from leeward.meshing.cells import owned_size
from leeward.meshing.domain import Domain
from leeward.meshing.locating import as_points, locate
from leeward.problem.joints.choosing import Chooser
from leeward.runtime.errors import InputError, finite_number, shown
from leeward.runtime.parallel import Floats


class PointSources:
    """Sources given as (point, rate), where a rate is a number, an expression in t or a callable of t."""

    def __init__(
        self, domain: Domain, given: Sequence[Any], now: float, constants: Mapping[str, float]
    ) -> None:
        if not isinstance(given, list | tuple) or any(
            not isinstance(source, list | tuple) or len(source) != 2 for source in given
        ):
            raise InputError(f"point_sources is {shown(given)}; expected a list of (point, rate).")
        self.given_rates = [
            Expression(rate, constants) if isinstance(rate, str) else rate for _, rate in given
        ]
        for rate in self.given_rates:
            if getattr(rate, "variables", frozenset()) - {"t"}:
                raise InputError(
                    "the rate of a point source depends on x, y or z; expected a function of t alone."
                )
        self.rates(now)
        if given:
            points = np.vstack([as_points(point, domain.dim, "a point source") for point, _ in given])
            if len(points) != len(given):
                raise InputError(f"point_sources is {shown(given)}; expected one point for each rate.")
            self._locator = locate(domain, points, "a point source")
            self._held = self._locator.spread(np.arange(len(points)))

    def __bool__(self) -> bool:
        return bool(self.given_rates)

    def vary_in_time(self) -> bool:
        return any(bool(getattr(rate, "variables", callable(rate))) for rate in self.given_rates)

    def rates(self, time: float) -> Floats:
        def now(rate: Any) -> Any:
            if isinstance(rate, Expression):
                return float(rate.evaluate(np.zeros((3, 1)), time)[0])
            if hasattr(rate, "varies_in_time"):
                return float(rate(np.zeros((3, 1)), time)[0])
            return rate(time) if callable(rate) else rate

        return np.array([finite_number("the rate of a point source", now(rate)) for rate in self.given_rates])

    def load(self, V: fem.FunctionSpace, time: float, choose: Chooser) -> Floats:
        """Their part of the load, on the owned nodes."""
        nodes, weights = self._locator.basis(V)
        # A source on a facet must not take from the nodes beyond it by round-off: that would void a bound.
        weights = np.where(np.abs(weights) < 1e-9, 0, weights)
        weights /= weights.sum(axis=1, keepdims=True)
        parts = weights * self.rates(time)[self._held, None]
        return summed(V, choose(V, nodes, weights), parts[..., None])[: owned_size(V), 0]
