"""A mesh with named boundaries and regions."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import basix
import numpy as np
from dolfinx.mesh import Mesh

from leeward.drawing.canvas import Target, present
from leeward.meshing.cells import Cells, cell_nodes, determinants, jacobians, points_in
from leeward.runtime.errors import InputError, choose
from leeward.runtime.parallel import Comm, Floats, Ints, extremes, gathered, total

UNTAGGED = "untagged"
SIDES = ("left", "right", "bottom", "top", "back", "front")
# For each symmetry, the size of a circle or a sphere of radius r is a factor times a power of r.
SYMMETRIES = {"cylindrical": (2 * np.pi, 1), "spherical": (4 * np.pi, 2)}


@dataclass(frozen=True)
class Names:
    """Names for sets of labels. An entity has one label, so overlapping groups share labels."""

    labels: Mapping[str, frozenset[int]] = field(default_factory=dict)
    numbers: Mapping[int, str] = field(default_factory=dict)

    def resolve(self, kind: str, key: str | int) -> str:
        """The name meant by a name in any letter case or by a group's number."""
        text = str(key).strip()
        if text not in self.labels and text.isdecimal() and int(text) in self.numbers:
            return self.numbers[int(text)]
        return choose(kind, text, self.labels)


@dataclass(frozen=True)
class Layout:
    """What the labels of a mesh mean. It is the same on every rank and survives refinement.

    Attributes:
        boundaries: Names of facet labels. Every exterior facet belongs to a name, if only to `UNTAGGED`.
        regions: Names of cell labels.
        interior: The facet labels that lie inside the domain. No label is on both kinds of facet.
        curves: For a facet label, the projection of points, shape (n, 2), onto its true curve.
        periodic: The axes along which the mesh closes on itself.
        symmetry: "cylindrical" or "spherical", if x is a radius.
        axis: The facet labels where that radius is 0.
    """

    boundaries: Names
    regions: Names = field(default_factory=Names)
    interior: frozenset[int] = frozenset()
    curves: Mapping[int, Callable[[Floats], Floats]] = field(default_factory=dict)
    periodic: tuple[int, ...] = ()
    symmetry: str | None = None
    axis: frozenset[int] = frozenset()


class Domain:
    """A distributed DOLFINx mesh with named boundaries and regions.

    Made by `interval`, `rectangle`, `box`, `grid`, `read_mesh` or `from_dolfinx`.

    Attributes:
        mesh: The `dolfinx.mesh.Mesh`.
        notes: What was changed or assumed while the mesh was read.
    """

    def __init__(
        self,
        mesh: Mesh,
        layout: Layout,
        facets: Ints,
        cell_labels: Ints | None = None,
        notes: Iterable[str] = (),
    ) -> None:
        """`facets` has a row (owned cell, its local facet, label) for every exterior facet and for both
        sides of every labelled interior one. `cell_labels` covers owned and ghost cells."""
        self.mesh = mesh
        self.notes = tuple(notes)
        self.layout = layout
        self.facets = np.asarray(facets, dtype=np.int32).reshape(-1, 3)
        self.comm: Comm = mesh.comm
        self.dim: int = mesh.topology.dim
        self.shape: str = mesh.topology.cell_type.name
        cell_map = mesh.topology.index_map(self.dim)
        self.owned_cells: int = cell_map.size_local
        self.local_cells: int = cell_map.size_local + cell_map.num_ghosts
        self.global_cells: int = cell_map.size_global
        self.cell_labels = np.zeros(self.local_cells, np.int32) if cell_labels is None else cell_labels

    @property
    def boundaries(self) -> tuple[str, ...]:
        """The names of the boundaries and of the tagged interior curves."""
        return tuple(self.layout.boundaries.labels)

    @property
    def regions(self) -> tuple[str, ...]:
        """The names of the regions."""
        return tuple(self.layout.regions.labels)

    @property
    def symmetry(self) -> str | None:
        """If x is a radius, "cylindrical" or "spherical"; else None."""
        return self.layout.symmetry

    @property
    def radial_power(self) -> int:
        return SYMMETRIES[self.symmetry][1] if self.symmetry else 0

    def girth(self, radius: Any) -> Any:
        """What a length or an area of the mesh is multiplied by, at this x, to give the whole body's."""
        return SYMMETRIES[self.symmetry][0] * radius**self.radial_power if self.symmetry else 1.0

    def volume_scales(self, cells: Cells, reference: Floats) -> Floats:
        """At one reference point of these cells, the body's volume for a unit of the reference cell's."""
        scales = np.abs(determinants(jacobians(self.mesh, cells, reference[None])))
        return (
            scales * self.girth(points_in(self.mesh, cells, reference[None])[0, :, 0])
            if self.symmetry
            else scales
        )

    def boundary_name(self, key: str | int) -> str:
        sides = {name: side // 2 for side, name in enumerate(SIDES)}
        if sides.get(str(key).casefold()) in self.layout.periodic:
            raise InputError(f"the side {key!r} is periodic, so it takes no boundary condition.")
        return self.layout.boundaries.resolve("boundary", key)

    def boundary_labels(self, key: str | int) -> frozenset[int]:
        return self.layout.boundaries.labels[self.boundary_name(key)]

    def exterior_labels(self) -> frozenset[int]:
        return frozenset[int]().union(*self.layout.boundaries.labels.values()) - self.layout.interior

    def facets_with(self, labels: Iterable[int]) -> Ints:
        """Rows (owned cell, its local facet) of the facets with one of these labels."""
        return np.ascontiguousarray(self.facets[np.isin(self.facets[:, 2], list(labels)), :2])

    def region_mask(self, key: str | int) -> np.ndarray:
        """For each owned and ghost cell, whether it is in the region."""
        regions = self.layout.regions
        return np.isin(self.cell_labels, list(regions.labels[regions.resolve("region", key)]))

    def plot(self, path: Target = None) -> Any:
        """Draw the named boundaries and regions in a `.png`, `.svg` or `.pdf` file, or in a notebook."""
        from leeward.drawing import outline

        x, nodes = self.mesh.geometry.x[:, : self.dim], cell_nodes(self.mesh)[: self.owned_cells]

        def corners(vertices: Ints) -> Floats:
            """A quadrilateral lists its vertices in a zigzag."""
            return gathered(self.comm, x[vertices[:, [0, 1, 3, 2]] if vertices.shape[1] == 4 else vertices])

        topology = basix.topology(self.mesh.basix_cell())
        boundaries, sides = {}, np.array(topology[self.dim - 1])
        for name in self.boundaries:
            cell, facet = self.facets_with(self.boundary_labels(name)).T
            boundaries[name] = corners(nodes[cell[:, None], sides[facet]])
        regions = {
            name: corners(nodes[self.region_mask(name)[: self.owned_cells], : len(topology[0])])
            for name in (self.regions if self.dim < 3 else ())
        }
        extent = np.array([extremes(self.comm, along) for along in x.T]).T
        up = upright_axis(self)
        return present(self.comm, lambda f: outline.lay_out(f, extent, boundaries, regions, up), path)

    def _ipython_display_(self) -> None:
        print(self)
        self.plot()

    def __repr__(self) -> str:
        return (
            f"<Domain of {self.global_cells} {plural(self.shape)}; boundaries {', '.join(self.boundaries)}>"
        )


def upright_axis(domain: Domain) -> int:
    """The axis that is upright in a 3D picture: the one across `top` or `bottom`, or else z. Collective."""
    name = next((name for name in domain.boundaries if name.casefold() in ("top", "bottom")), None)
    if name is None or domain.dim < 3:
        # Only a built-in box is periodic, and its top lies in y.
        return 1 if domain.layout.periodic else 2
    mesh, (cell, facet) = domain.mesh, domain.facets_with(domain.boundary_labels(name)).T
    sides = np.array(basix.topology(mesh.basix_cell())[2])
    a, b, c = mesh.geometry.x[cell_nodes(mesh)[cell[:, None], sides[facet, :3]].T]
    return int(total(domain.comm, np.abs(np.cross(b - a, c - a)).sum(axis=0)).argmax())


def plural(shape: str) -> str:
    return f"{shape}s".replace("hedrons", "hedra")
