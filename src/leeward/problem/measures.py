"""Measures: their weight under a symmetry, and what a number means in one, as in `problem.dx(2)`."""

import warnings
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.corealg.traversal import traverse_unique_terminals

from leeward.meshing.domain import Domain
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Ints
from leeward.runtime.subdomains import Facets, with_one_numbering


class Girth:
    """With symmetry, the weight that makes an integral over the mesh one over the whole body."""

    def __init__(self, domain: Domain) -> None:
        self._weight, self.curvature = None, 0
        if domain.symmetry:
            radius = ufl.SpatialCoordinate(domain.mesh)[0]
            # The constant also marks an integral that has its weight already.
            self._factor = fem.Constant(domain.mesh, domain.girth(1.0))
            self._weight = self._factor * radius**domain.radial_power
            self.curvature = ufl.conditional(radius > 0, domain.radial_power / radius, 0)

    def __call__(self, form: Any) -> Any:
        """The form, with the weight once in every integral."""
        if self._weight is None or not isinstance(form, ufl.Form):
            return form
        return ufl.Form([self._weighted(integral) for integral in form.integrals()])

    def _weighted(self, integral: ufl.Integral) -> ufl.Integral:
        if any(leaf is self._factor for leaf in traverse_unique_terminals(integral.integrand())):
            return integral
        return integral.reconstruct(integrand=self._weight * integral.integrand())


class BodyMeasure(ufl.Measure):
    """A measure of the whole body. The ids of Leeward's lists of facets are private; a user's leaves them."""

    def __init__(self, plain: ufl.Measure, girth: Girth) -> None:
        parts = plain.ufl_domain(), plain.subdomain_id(), plain.metadata(), plain.subdomain_data()
        super().__init__(plain.integral_type(), *parts)
        self._girth = girth

    def __rmul__(self, integrand: Any) -> Any:
        return self._girth(super().__rmul__(integrand))

    def reconstruct(self, **changes: Any) -> ufl.Measure:
        is_moved = any(changes.get(key) is not None for key in ("subdomain_id", "subdomain_data"))
        if is_moved and isinstance(self.subdomain_data(), Facets):
            plain = ufl.Measure("ds", self.ufl_domain(), metadata=self.metadata())
            return BodyMeasure(plain.reconstruct(**changes), self._girth)
        return BodyMeasure(super().reconstruct(**changes), self._girth)


def with_known_parts(form: ufl.Form, domain: Domain) -> Any:
    """The form, with each numbered integral on the form's own tags, or else on the domain's group."""
    given = {
        each.integral_type(): each.subdomain_data()
        for each in form.integrals()
        if not isinstance(each.subdomain_data(), Facets | None)
    }

    def placed(integral: ufl.Integral) -> ufl.Integral:
        kind, number = integral.integral_type(), integral.subdomain_id()
        if integral.subdomain_data() is not None or isinstance(number, str):
            return integral
        data = given[kind] if kind in given else [(number, _group(domain, kind, number))]
        return integral.reconstruct(subdomain_data=data)

    integrals = [placed(integral) for integral in form.integrals()]
    is_same = all(new is old for new, old in zip(integrals, form.integrals(), strict=True))
    return with_one_numbering(form if is_same else ufl.Form(integrals))


def _group(domain: Domain, kind: str, number: int) -> Ints:
    try:
        if kind == "cell":
            return np.flatnonzero(domain.region_mask(number)[: domain.owned_cells]).astype(np.int32)
        if kind == "exterior_facet":
            return domain.facets_with(domain.boundary_labels(number) & domain.exterior_labels()).ravel()
        cause = "Give its measure your tags as `subdomain_data`."
    except InputError as error:
        cause = f"It has no tags of its own, and is an {error}"
    what = kind.replace("_", " ")
    warnings.warn(f"the integral over the {what}s numbered {number} is empty. {cause}", stacklevel=1)
    return np.empty(0, np.int32)
