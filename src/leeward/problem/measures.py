"""What a number means in a measure that has no tags of its own, as in `ufl.ds(3)` or `problem.dx(2)`."""

import warnings
from typing import Any

import numpy as np
import ufl

from leeward.meshing.domain import Domain
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Ints
from leeward.runtime.subdomains import Facets, with_one_numbering


class BoundaryMeasure(ufl.Measure):
    """`ds` on one of Leeward's own lists of facets. Their ids are private, so a user's id leaves them."""

    def reconstruct(self, **changes: Any) -> ufl.Measure:
        part = {key: changes.get(key) for key in ("subdomain_id", "subdomain_data")}
        if all(value is None for value in part.values()):
            return super().reconstruct(**changes)
        return ufl.Measure("ds", self.ufl_domain(), metadata=self.metadata()).reconstruct(**changes)


def with_known_parts(form: Any, domain: Domain) -> Any:
    """The form, with each numbered integral on the form's own tags, or else on the domain's group."""
    if not isinstance(form, ufl.Form):
        return form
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
