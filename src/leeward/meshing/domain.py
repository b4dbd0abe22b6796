"""A mesh with named boundaries and regions."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from os import PathLike
from typing import Any

import numpy as np
from dolfinx.mesh import Mesh

from leeward.meshing.cells import Cells, determinants, jacobians, points_in
from leeward.runtime.errors import InputError, choose
from leeward.runtime.parallel import Comm, Floats, Ints, comm_of, extremes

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
class MeshLayout:
    """What the labels of a mesh mean. It is the same on every rank and survives refinement.

    Attributes:
        boundaries: Names of facet labels. Every exterior facet belongs to a name, if only to `UNTAGGED`.
        regions: Names of cell labels.
        interior: The facet labels that lie inside the domain. No label is on both kinds of facet.
        curves: For a facet label, the projection of points, shape (n, 2), onto its true curve.
        periodic: The axes along which the mesh closes on itself.
        symmetry: "cylindrical" or "spherical", if x is a radius.
        axis: The facet labels where that radius is 0.
        cut_out: For a boundary that parts were cut out of, the labels that they took from it. If they took
            all, it is no longer among `boundaries`.
    """

    boundaries: Names
    regions: Names = field(default_factory=Names)
    interior: frozenset[int] = frozenset()
    curves: Mapping[int, Callable[[Floats], Floats]] = field(default_factory=dict)
    periodic: tuple[int, ...] = ()
    symmetry: str | None = None
    axis: frozenset[int] = frozenset()
    cut_out: Mapping[str, frozenset[int]] = field(default_factory=dict)

    def uncut(self, name: str) -> frozenset[int]:
        """The labels of a boundary together with those of the parts that were cut out of it."""
        return self.boundaries.labels.get(name, frozenset()) | self.cut_out.get(name, frozenset())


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
        layout: MeshLayout,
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
        self.comm: Comm = comm_of(mesh)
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

    @property
    def extent(self) -> Floats:
        """The size of the mesh along each of three axes. Collective."""
        return np.array([np.ptp(extremes(self.comm, along)) for along in self.mesh.geometry.x.T])

    @property
    def periods(self) -> Floats:
        """That size along the periodic axes, and 0 along the others. Collective."""
        return self.extent * np.isin(range(3), self.layout.periodic) if self.layout.periodic else np.zeros(3)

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
        names = self.layout.boundaries
        for side, cut in self.layout.cut_out.items():
            if side not in names.labels and side.casefold() == str(key).strip().casefold():
                parts = " and ".join(repr(name) for name, labels in names.labels.items() if labels & cut)
                raise InputError(f"all of the boundary {side!r} went to {parts}; name {parts} in its place.")
        return names.resolve("boundary", key)

    def boundary_labels(self, key: str | int) -> frozenset[int]:
        return self.layout.boundaries.labels[self.boundary_name(key)]

    def claimed[K: str | int](self, keys: Iterable[K]) -> dict[K, frozenset[int]]:
        """The labels that each boundary's condition holds on, if just these boundaries have one.

        A part that is not among them goes with its side. The parts come last, so that a part's value holds
        at the nodes that it shares with a side.
        """
        layout, names = self.layout, {key: self.boundary_name(key) for key in keys}
        own = {key: layout.boundaries.labels[name] for key, name in names.items()}
        in_parts = frozenset[int]().union(*layout.cut_out.values())
        left_over = in_parts.difference(*own.values())
        # An axis keeps a side's name only if the side has nothing else.
        return {
            key: (own[key] | (layout.uncut(names[key]) & left_over)) - layout.axis or own[key]
            for key in sorted(own, key=lambda key: own[key] <= in_parts)
        }

    def exterior_labels(self) -> frozenset[int]:
        return frozenset[int]().union(*self.layout.boundaries.labels.values()) - self.layout.interior

    def facets_with(self, labels: Iterable[int]) -> Ints:
        """Rows (owned cell, its local facet) of the facets with one of these labels."""
        return np.ascontiguousarray(self.facets[np.isin(self.facets[:, 2], list(labels)), :2])

    def region_mask(self, key: str | int) -> np.ndarray:
        """For each owned and ghost cell, whether it is in the region."""
        regions = self.layout.regions
        return np.isin(self.cell_labels, list(regions.labels[regions.resolve("region", key)]))

    def plot(self, path: str | PathLike[str] | None = None) -> Any:
        """Draw the named boundaries and regions in a `.png`, `.svg` or `.pdf` file, or in a notebook."""
        # Found by name, since pictures are built on this package.
        return import_module("leeward.output.domain_picture").draw(self, path)

    def _ipython_display_(self) -> None:
        print(self)
        self.plot()

    def __repr__(self) -> str:
        return (
            f"<Domain of {self.global_cells} {plural(self.shape)}; boundaries {', '.join(self.boundaries)}>"
        )


def plural(shape: str) -> str:
    return f"{shape}s".replace("hedrons", "hedra")
