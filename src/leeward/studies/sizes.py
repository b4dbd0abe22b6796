"""How large a solve will be, before its mesh is made."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from leeward.case.table import Table
from leeward.meshing.domain import Domain

# With each edge cut into m, a mesh has a number of nodes that is a polynomial in m. Its constant comes first.
type Terms = tuple[float, ...]

# Somewhat less than was measured in 1D, 2D and 3D: for each unknown, and for each vertex of a computed flow.
_BYTES_AN_UNKNOWN = (1000, 1000, 2000)
_BYTES_OF_FLOW = dict.fromkeys(("stokes", "laminar"), (0, 20_000, 100_000)) | {"darcy": (0, 20_000, 20_000)}
# Roughly how many steady linear solves it takes to solve reactions, and to run in time.
_REACTING, _IN_TIME = 15, 50


class Size(NamedTuple):
    """`work` counts an unknown of a steady linear case in 2D as 1."""

    terms: Terms
    bytes_each: float
    work_each: float

    @property
    def unknowns(self) -> float:
        return sum(self.terms)

    @property
    def bytes(self) -> float:
        return self.unknowns * self.bytes_each

    @property
    def work(self) -> float:
        return self.unknowns * self.work_each

    def halved(self, times: int) -> "Size":
        return self._replace(terms=_cut(self.terms, 2.0 ** min(times, 300)))

    def scaled_to(self, unknowns: float) -> "Size":
        """As an adapted mesh, whose nodes are nearly all inside."""
        return self._replace(terms=(*[0.0] * (len(self.terms) - 1), unknowns))

    def refusal(self, available: float) -> str:
        return (
            f"about {self.unknowns:.3g} unknowns, which need {self.bytes / 1e9:.3g} GB or more, and there "
            f"are {available / 1e9:.3g} GB"
        )


def size_of(root: Table, nodes: Terms, budget: int) -> Size:
    """Of a case on a mesh with these nodes, which may be adapted to `budget` unknowns."""
    method, dim = root.table("method", None), len(nodes) - 1
    degree = min(next((method.whole(key) for key in method.entries if key.casefold() == "degree"), 1) or 1, 3)
    species = len(root.table("species", None).entries) or 1
    stated = repr([root.entries.get("equation"), root.entries.get("species")]).casefold()
    flow = sum(sizes[dim - 1] for kind, sizes in _BYTES_OF_FLOW.items() if f"'{kind}': {{" in stated)
    own, shared = _BYTES_AN_UNKNOWN[dim - 1], flow / (degree**dim * species)
    reacts = species > 1 or "reaction" in root or "'stored':" in stated
    solves = (_REACTING if reacts else 1) * (_IN_TIME if "time" in root else 1)
    terms = tuple(species * term for term in _cut(nodes, degree))
    size = Size(terms, own + shared, (solves * own + shared) / _BYTES_AN_UNKNOWN[1])
    return size.scaled_to(budget) if budget > size.unknowns else size


def nodes_of_grid(cells: Sequence[int]) -> Terms:
    terms = [1.0]
    for count in cells:
        terms = [same + count * lower for same, lower in zip([*terms, 0.0], [0.0, *terms], strict=True)]
    return tuple(terms)


def nodes_of(domain: Domain) -> Terms:
    """The cells give the leading term, the boundary the next, and the vertices the sum. Collective."""
    dim, is_simplex = domain.dim, domain.mesh.ufl_cell().is_simplex
    outer = domain.comm.allreduce(len(domain.facets_with(domain.exterior_labels())))
    cells = domain.global_cells / (math.factorial(dim) if is_simplex else 1)
    facets = outer / 2 / (math.factorial(dim - 1) if is_simplex else 1)
    rest = domain.mesh.topology.index_map(0).size_global - cells - facets
    return [(facets + rest, cells), (rest, facets, cells), (1.0, rest - 1, facets, cells)][dim - 1]


def _cut(terms: Terms, pieces: float) -> Terms:
    return tuple(term * pieces**power for power, term in enumerate(terms))
