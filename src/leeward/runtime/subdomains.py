"""One numbering for the subdomains of a form.

DOLFINx reads the subdomains of all integrals of a kind from the first, so measures with different tags,
or with none, would hide or move each other.
"""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Ints

# Beyond the ids of Leeward's own measures, and the same on every mesh, so that forms stay compiled.
_FIRST_RENUMBERED = 1_000_000


class Facets(list[tuple[int, Ints]]):
    """The (cell, local facet) pairs behind each id of Leeward's own boundary measures."""


def with_one_numbering(form: ufl.Form, facets: Facets | None = None) -> ufl.Form:
    """The same integrals, with one set of subdomains for each kind. `facets` replaces Leeward's own."""
    integrals: list[ufl.Integral] = []
    for kind in dict.fromkeys(each.integral_type() for each in form.integrals()):
        alike = form.integrals_by_type(kind)
        if facets is not None:
            alike = [_on(i, facets) if isinstance(i.subdomain_data(), Facets) else i for i in alike]
        sources = list({id(d): d for i in alike if (d := i.subdomain_data()) is not None}.values())
        if len(sources) > 1:
            integrals += _renumbered(alike)
        else:
            integrals += [_on(integral, sources[0]) for integral in alike] if sources else alike
    is_same = {*map(id, integrals)} == {*map(id, form.integrals())}
    return form if is_same else ufl.Form(integrals)


def _on(integral: ufl.Integral, data: Any) -> ufl.Integral:
    if hasattr(data, "topology"):
        _require_same_mesh(integral, data)
    return integral if integral.subdomain_data() is data else integral.reconstruct(subdomain_data=data)


def _renumbered(integrals: list[ufl.Integral]) -> list[ufl.Integral]:
    merged: list[tuple[int, Ints]] = []
    ids: dict[tuple[int, int], int] = {}
    renumbered = []
    for integral in integrals:
        number: Any = integral.subdomain_id()
        if not isinstance(number, str):
            if (key := (id(integral.subdomain_data()), number)) not in ids:
                ids[key] = _FIRST_RENUMBERED + len(ids)
                merged.append((ids[key], _entities(integral)))
            number = ids[key]
        renumbered.append(integral.reconstruct(subdomain_id=number, subdomain_data=merged))
    return renumbered


def _entities(integral: ufl.Integral) -> Ints:
    data, number = integral.subdomain_data(), integral.subdomain_id()
    if hasattr(data, "topology"):
        _require_same_mesh(integral, data)
        data = fem.forms.get_integration_domains(fem.IntegralType[integral.integral_type()], data, [number])
    return np.ravel(dict(data or ()).get(number, [])).astype(np.int32)


def _require_same_mesh(integral: ufl.Integral, tags: Any) -> None:
    meshes = (tags.topology, integral.ufl_domain().ufl_cargo().topology)
    tagged, here = (topology.index_map(topology.dim).size_global for topology in meshes)
    if tagged != here:
        raise InputError(
            f"a measure has tags of a mesh with {tagged} cells, and the form is on one with {here}; "
            "expected tags of problem.domain.mesh. `problem.ds_on(name)` follows a mesh that is refined."
        )
