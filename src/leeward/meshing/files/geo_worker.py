"""A program that turns script.geo into mesh.msh and curves.npz, in the current folder.

Its argument is the memory that it may use. It imports nothing of Leeward, which would start MPI.
"""

import resource
import sys
from contextlib import suppress
from typing import Any

import numpy as np

SAMPLES_PER_CURVE = 4097


def mesh_script(gmsh: Any) -> None:
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.open("script.geo")
    model = gmsh.model
    dim = model.getDimension()
    if dim < 1:
        raise ValueError("it defines no curve, surface or volume")
    if not len(model.mesh.getElementTypes(dim)):
        model.mesh.generate(dim)
    if dim == 3:
        _require_filled(model)
    # Gmsh saves only what is in a group, which must not lose the cells.
    if not model.getPhysicalGroups(dim):
        gmsh.option.setNumber("Mesh.SaveAll", 1)
    gmsh.option.setNumber("Mesh.MshFileVersion", 4.1)
    gmsh.option.setNumber("Mesh.Binary", 1)
    gmsh.option.setNumber("Mesh.Format", 1)
    gmsh.write("mesh.msh")

    curves: dict[str, Any] = {}
    # A mesh that is scaled as it is saved no longer lies on its geometry.
    if dim == 2 and gmsh.option.getNumber("Mesh.ScalingFactor") == 1:
        for _, curve in model.getEntities(1):
            if model.getType(1, curve) not in ("Line", "Discrete curve"):
                (low,), (high,) = model.getParametrizationBounds(1, curve)
                points = model.getValue(1, curve, np.linspace(low, high, SAMPLES_PER_CURVE))
                curves[str(curve)] = np.reshape(points, (-1, 3))[:, :2]
    np.savez("curves.npz", **curves)


def _require_filled(model: Any) -> None:
    """Gmsh only warns of a volume that it could not fill, which would leave a hole."""
    grouped = {
        v for _, group in model.getPhysicalGroups(3) for v in model.getEntitiesForPhysicalGroup(3, group)
    }
    for volume in grouped or [volume for _, volume in model.getEntities(3)]:
        if not len(model.mesh.getElementTypes(3, volume)):
            raise ValueError(f"volume {volume} got no cells. Check that its surfaces close, and do not cross")


def main() -> None:
    try:
        import gmsh
    except OSError as error:
        sys.exit(
            f"Gmsh needs a system library ({error}). On Debian or Ubuntu run `sudo apt-get install "
            "libgl1 libglu1-mesa libxcursor1 libxft2 libxinerama1 libxrender1 libgomp1`."
        )
    with suppress(ValueError, OSError):  # a lower limit is in force already
        resource.setrlimit(resource.RLIMIT_DATA, (int(sys.argv[1]),) * 2)
    try:
        mesh_script(gmsh)
    except Exception as error:  # Gmsh raises nothing more specific
        sys.exit(f"Gmsh could not mesh it: {' '.join(str(error).split())}.")


if __name__ == "__main__":
    main()
