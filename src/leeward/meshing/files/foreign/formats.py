"""The reader of each suffix."""

import warnings
from pathlib import Path

from leeward.meshing.files.elements import Elements
from leeward.meshing.files.foreign.abaqus import read_abaqus
from leeward.meshing.files.foreign.exodus import read_exodus
from leeward.meshing.files.foreign.medit import read_medit
from leeward.meshing.files.foreign.sets import as_elements
from leeward.meshing.files.foreign.su2 import read_su2
from leeward.meshing.files.foreign.vtk import read_vtk
from leeward.runtime.errors import InputError

READERS = {
    **dict.fromkeys([".vtu", ".vtk"], ("VTK", read_vtk)),
    ".inp": ("Abaqus", read_abaqus),
    **dict.fromkeys([".exo", ".e", ".ex2", ".g", ".gen"], ("Exodus", read_exodus)),
    **dict.fromkeys([".mesh", ".meshb"], ("Medit", read_medit)),
    ".su2": ("SU2", read_su2),
}


def read_foreign(path: Path) -> Elements:
    name, read = READERS[path.suffix.lower()]
    try:
        with warnings.catch_warnings(action="ignore"):
            return as_elements(read(path))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library fails in its own way
        # Other errors speak of the library's own variables, and not of the file.
        told = isinstance(error, ValueError | OSError)
        cause = f" ({str(error)[:200].strip()})" if told and str(error) else ""
        raise InputError(f"it is corrupt, cut short or not in the format of {name}{cause}.") from None
