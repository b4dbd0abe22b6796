"""The steps of an OpenFOAM case, wherever each is stored: reconstructed, decomposed or collated."""

import re
import tempfile
from collections.abc import Sequence
from glob import escape
from pathlib import Path
from typing import Any

import numpy as np

from leeward.meshing.files.pyvista_readers import sound_blocks, vtk_reading
from leeward.runtime.errors import InputError

_TIME = re.compile(r"[-+]?\d+\.?\d*(?:e[-+]?\d+)?")
_HEADER = re.compile(rb"FoamFile\s*\{.*?\}", re.DOTALL)
_BLOCK = re.compile(rb"(?:\s|//[^\n]*\n)*(\d+)\s*\(")


class OpenFoamSteps:
    """The data sets of a case, at the times that hold the named fields.

    Attributes:
        times: Increasing.
        are_iterations: Whether they are those of a steady solver, which are written as if they were times.
    """

    def __init__(self, path: Path, names: Sequence[str]) -> None:
        self._path, case = path, path.parent
        # Each way in which the case is stored is a list of folders, which together hold the mesh.
        stores: dict[str, list[Path]] = {}
        for folder in sorted(case.glob("processor*/")):
            if found := re.fullmatch(r"processor(?:\d+|(s\d+)(?:_\d+-\d+)?)", folder.name):
                stores.setdefault(found[1] or "", []).append(folder)
        every = [
            (t, store, name) for store in (*stores.values(), [case]) for t, name in _times(*store).items()
        ]
        steps = [(t, store, name) for t, store, name in every if any(_holds(f / name, names) for f in store)]
        if not (steps := steps or every):
            raise InputError("its folder has no time folders, nor any in processor*; expected a solved case.")
        # A reconstructed step is a copy. But the time 0 is an input, which a parallel run may change.
        last = max(t for t, _, _ in steps)
        is_parallel = any(t == last and store != [case] for t, store, _ in steps)
        steps.sort(key=lambda step: (step[1] == [case]) != (step[0] == 0 and is_parallel))
        self._steps = {t: (store, name) for t, store, name in steps}
        self.times = np.array(sorted(self._steps))
        schemes = case / "system" / "fvSchemes"
        text = re.sub(rb"(?s)//[^\n]*|/\*.*?\*/", b"", schemes.read_bytes() if schemes.is_file() else b"")
        self.are_iterations = bool(
            re.search(rb"ddtSchemes\s*{[^}]*default[^;]*(steadyState|localEuler)", text)
        )

    def files(self, names: Sequence[str]) -> list[Path]:
        """Those that hold the steps of these arrays, or of all."""
        wanted = list(map(escape, names)) or ["*"]
        patterns = (f"{parts}[-0-9]*/{name}" for name in wanted for parts in ("", "processor*/"))
        return sorted(f for p in patterns for end in ("", ".gz") for f in self._path.parent.glob(p + end))

    def blocks(self, index: int) -> list[Any]:
        """The data sets that hold points."""
        time = float(self.times[index])
        store, name = self._steps[time]
        if store == [self._path.parent]:
            return _read(self._path, time, decomposed=False)
        if not store[0].name.startswith("processors"):
            return _read(_whole(self._path, len(store), name), time, decomposed=True)
        # VTK does not read collated files.
        with tempfile.TemporaryDirectory(prefix="leeward-") as case:
            for folder in store:
                _uncollate(folder, name, Path(case))
            count = int(re.findall(r"\d+", store[0].name)[0])
            return _read(_whole(Path(case, "case.foam"), count, name), time, decomposed=True)


def _times(*folders: Path) -> dict[float, str]:
    return {float(f.name): f.name for folder in folders for f in folder.glob("*/") if _TIME.fullmatch(f.name)}


def _fields(step: Path) -> list[Path]:
    """The files of a time folder and of its regions, from that folder."""
    files = (file for pattern in ("*", "*/*") for file in step.glob(pattern) if file.is_file())
    return [file.relative_to(step) for file in files if file.parent.name not in ("polyMesh", "uniform")]


def _holds(step: Path, names: Sequence[str]) -> bool:
    found = {file.name.removesuffix(".gz").casefold() for file in _fields(step)}
    return bool(found) and found >= {name.strip().casefold() for name in names}


def _whole(path: Path, count: int, name: str) -> Path:
    """The case, if all of its processors have the step. VTK would give what there is."""
    found = [set(_fields(path.parent / f"processor{rank}" / name)) for rank in range(count)]
    every = set[Path]().union(*found)
    for rank, own in enumerate(found):
        if own != every:
            raise InputError(
                f"processor{rank} lacks {name}/{min(every - own)}; expected each step from every processor. "
                "If the run stopped while it wrote that step, remove it."
            )
    return path


def _uncollate(folder: Path, name: str, case: Path) -> None:
    """Write one step and its mesh into a folder for each processor."""
    sources = {Path(name, file): folder / name / file for file in _fields(folder / name)}
    for earlier in ("constant", *(own for t, own in sorted(_times(folder).items()) if t <= float(name))):
        for file in (folder / earlier).glob("**/polyMesh/*"):
            if file.name in ("points", "faces", "owner", "neighbour", "boundary"):
                sources["constant" / file.relative_to(folder / earlier)] = file
    for target, source in sources.items():
        data = source.read_bytes()
        # The file has a header, and its first block has that of all blocks.
        if not (outer := _HEADER.search(data)) or not (inner := _HEADER.search(data, outer.end())):
            raise InputError(f"{source} is not a collated file; expected the class decomposedBlockData.")
        at, rank = outer.end(), int(folder.name.partition("_")[2].partition("-")[0] or 0)
        while opening := _BLOCK.match(data, at):
            at = opening.end() + int(opening[1]) + 1
            if data[at - 1 : at] != b")":
                raise InputError(f"{source} is damaged or cut short, in the block of processor{rank}.")
            block, file = data[opening.end() : at - 1], case / f"processor{rank}" / target
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(block if _HEADER.search(block) else inner[0] + b"\n" + block)
            rank += 1


def _read(path: Path, time: float, decomposed: bool) -> list[Any]:
    import pyvista as pv
    from vtkmodules.vtkIOParallel import vtkPOpenFOAMReader

    with vtk_reading():
        # PyVista's class first opens the reconstructed case, which need not exist.
        reader = vtkPOpenFOAMReader()
        reader.SetFileName(str(path))
        reader.SetCaseType(reader.DECOMPOSED_CASE if decomposed else reader.RECONSTRUCTED_CASE)
        reader.UpdateInformation()
        reader.UpdateTimeStep(time)
        data = pv.wrap(reader.GetOutput())
    # Each processor has values of its own at the points that it shares, and the field would jump there.
    return [
        block.clean(produce_merge_map=False)
        if decomposed and isinstance(block, pv.UnstructuredGrid)
        else block
        for block in sound_blocks(data)
    ]
