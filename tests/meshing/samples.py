"""Small meshes made on the spot, and measurements of domains that do not depend on the partition."""

from contextlib import contextmanager

import numpy as np

from leeward.meshing.cells import cell_nodes
from leeward.meshing.describe import measures
from leeward.meshing.pieces import FACET_VERTICES

# The rectangle (0, 2) x (0, 1) as two unit squares, which share the curve 7.
SQUARES = """
Point(1) = {0, 0, 0, 0.4}; Point(2) = {1, 0, 0, 0.4}; Point(3) = {2, 0, 0, 0.4};
Point(4) = {2, 1, 0, 0.4}; Point(5) = {1, 1, 0, 0.4}; Point(6) = {0, 1, 0, 0.4};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5};
Line(5) = {5, 6}; Line(6) = {6, 1}; Line(7) = {2, 5};
Curve Loop(1) = {1, 7, 5, 6}; Plane Surface(1) = {1};
Curve Loop(2) = {7, -4, -3, -2}; Plane Surface(2) = {2};
"""
GROUPS = """
Physical Point("inlet", 1) = {1};
Physical Curve("inlet", 1) = {6}; Physical Curve("floor", 2) = {1, 2}; Physical Curve("heater", 3) = {2};
Physical Curve(4) = {3}; Physical Curve("membrane", 5) = {7};
Physical Surface("inlet", 1) = {1}; Physical Surface("all of it", 2) = {1, 2};
"""
GROUP_SIZES = {
    "boundaries": {"inlet": 1, "floor": 2, "heater": 1, "4": 1, "membrane": 1, "untagged": 2},
    "regions": {"inlet": 1, "all of it": 2},
}
# The box (0, 2) x (0, 1) x (0, 3), from those squares.
SOLID_GROUPS = """
e = 1e-6;
Physical Surface("inlet", 1) = Surface In BoundingBox{-e, -e, -e, e, 2, 4};
Physical Surface("floor", 2) = {1, 2};
Physical Surface("membrane", 3) = Surface In BoundingBox{1 - e, -e, -e, 1 + e, 2, 4};
Physical Volume("clay", 4) = {1}; Physical Volume("all of it", 5) = {1, 2};
"""
SOLID_SIZES = {
    "boundaries": {"inlet": 3, "floor": 2, "membrane": 3, "untagged": 17},
    "regions": {"clay": 3, "all of it": 6},
}
_SQUARE_CELLS = "Transfinite Curve{:} = 3; Transfinite Surface{%s}; Recombine Surface{%s};"
_LAYERS = "Extrude{0, 0, 3}{Surface{%s}; Layers{2}; Recombine;}"
SOLIDS = {
    "tetrahedra": "MeshSize{:} = 1; Extrude{0, 0, 3}{Surface{1, 2};}",
    "hexahedra": _SQUARE_CELLS % (":", ":") + _LAYERS % "1, 2",
    "prisms": _SQUARE_CELLS % (1, 1) + _LAYERS % "1, 2",
    "pyramids": _SQUARE_CELLS % (1, 1) + _LAYERS % 1 + "Extrude{0, 0, 3}{Surface{2};}",
}
SOLIDS = {name: SQUARES + script + SOLID_GROUPS for name, script in SOLIDS.items()}
BALL = 'SetFactory("OpenCASCADE"); Sphere(1) = {0, 0, 0, 1}; Mesh.MeshSizeMin = 0.5; Mesh.MeshSizeMax = 0.5;'
DISC = 'SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 1}; MeshSize{:} = 0.4; Mesh.MeshSizeMax = 0.4;\n'
ELLIPSE = DISC.replace("{0, 0, 0, 1}", "{0, 0, 0, 2, 1}")


@contextmanager
def gmsh_session():
    import gmsh

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    try:
        yield gmsh
    finally:
        gmsh.finalize()


def meshed(path, script, version=4.1, binary=False, dim=2):
    """Write the mesh of a script with Gmsh itself."""
    source = path.with_suffix(".geo")
    source.write_text(script + "\n")
    with gmsh_session() as gmsh:
        gmsh.open(str(source))
        gmsh.model.mesh.generate(dim)
        gmsh.option.setNumber("Mesh.MshFileVersion", version)
        gmsh.option.setNumber("Mesh.Binary", binary)
        gmsh.write(str(path))
    return path


def written(path, points, elements):
    """Write format 2.2. An element is (type, group, *nodes); nodes count from 1; all share an entity."""
    nodes = [f"{i} " + " ".join(map(str, [*point, 0, 0][:3])) for i, point in enumerate(points, 1)]
    rows = [
        f"{i} {kind} 2 {group} 0 " + " ".join(map(str, rest))
        for i, (kind, group, *rest) in enumerate(elements, 1)
    ]
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", len(nodes), *nodes, "$EndNodes"]
    path.write_text("\n".join(map(str, [*lines, "$Elements", len(rows), *rows, "$EndElements", ""])))
    return path


def corners(domain):
    """The coordinates of the vertices of each owned and ghost cell."""
    return domain.mesh.geometry.x[cell_nodes(domain.mesh)[:, : FACET_VERTICES[domain.shape].max() + 1]]


def facet_ends(domain, name):
    """The coordinates of the vertices of this rank's facets of a boundary."""
    cell, facet = domain.facets_with(domain.boundary_labels(name)).T
    return corners(domain)[cell[:, None], FACET_VERTICES[domain.shape][facet]]


def volume(domain, chosen=slice(None)):
    return domain.comm.allreduce(measures(domain, np.arange(domain.owned_cells)[chosen], domain.dim, 0).sum())


def sizes(domain):
    """The length or area of each boundary, by its vertices, and the area or volume of each region."""
    lengths = {}
    for name in domain.boundaries:
        ends = facet_ends(domain, name)
        length = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1).sum() if domain.dim == 2 else len(ends)
        if domain.dim == 3:
            length = (
                np.linalg.norm(np.cross(ends[:, -1] - ends[:, 0], ends[:, 2] - ends[:, 1]), axis=1).sum() / 2
            )
        sides = 2 if domain.boundary_labels(name) <= domain.layout.interior else 1
        lengths[name] = round(domain.comm.allreduce(length) / sides, 9)
    areas = {
        name: round(volume(domain, domain.region_mask(name)[: domain.owned_cells]), 9)
        for name in domain.regions
    }
    return {"boundaries": lengths, "regions": areas}
