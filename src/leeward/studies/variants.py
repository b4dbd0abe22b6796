"""One case file, from which a study builds each of its cases."""

import hashlib
import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache
from os import PathLike, fspath
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from leeward.case import mesh
from leeward.case.case import Case, build_case, is_form_file, root_table
from leeward.case.document import Change, changed, read_document
from leeward.case.table import Table
from leeward.meshing.domain import Domain
from leeward.runtime.errors import InputError, about, shown
from leeward.runtime.parallel import Comm, on_root

type CasePath = str | PathLike[str]
type Changes = Mapping[str, Any] | None

# Somewhat less than was measured in 1D, 2D and 3D: for each unknown, and for each vertex of a computed flow.
_BYTES_AN_UNKNOWN = (1000, 1000, 2000)
_BYTES_OF_FLOW = {"stokes": (0, 20_000, 100_000), "darcy": (0, 20_000, 20_000)}


class Size(NamedTuple):
    """About how large a solve is."""

    unknowns: float
    dim: int
    bytes_each: float = 0.0

    @property
    def bytes(self) -> float:
        return self.unknowns * self.bytes_each

    def halved(self, times: int) -> "Size":
        return self._replace(unknowns=self.unknowns * 2.0 ** min(self.dim * times, 900))

    def refusal(self, available: float) -> str:
        return (
            f"about {self.unknowns:.3g} unknowns, which need {self.bytes / 1e9:.3g} GB or more, and there "
            f"are {available / 1e9:.3g} GB"
        )


class Variants:
    """The file is read once, and a mesh serves for as long as its table stays the same. Collective.

    Args:
        path: The case file.
        changes: Those that hold for the whole study.
    """

    def __init__(self, path: CasePath, changes: Changes) -> None:
        if not isinstance(path, str | PathLike):
            raise InputError(f"case is {shown(path)}; expected the path of a case file.")
        if not isinstance(changes, Mapping | None) or not all(isinstance(k, str) for k in changes or ()):
            raise InputError(f"changes is {shown(changes)}; expected a dict, as {{'mesh.cells': 50}}.")
        self.path, self.comm = Path(path), MPI.COMM_WORLD
        document = on_root(self.comm, lambda: read_document(Path(path)))
        self._document = changed(document, plain(changes or {}).items(), self.path)
        self._kept: tuple[object, Domain] | None = None
        self._file_sizes: dict[str, Size] = {}
        self._digest_of_file = cache(_digest_of_file)

    def root(self, changes: Iterable[Change] = ()) -> Table:
        """The whole file as a table. Not collective."""
        with about(str(self.path)):
            return root_table(self._changed(changes), self.path, self.comm)

    def key(self, given: str) -> str:
        """A dotted key, for which the bare name of a constant may stand."""
        return f"constants.{given.strip()}" if given.strip() in self.root().constants else given.strip()

    def case(
        self,
        changes: Iterable[Change] = (),
        *,
        comm: Comm | None = None,
        halvings: int = 0,
        domain: Domain | None = None,
    ) -> Case:
        """On its own mesh with the cells halved so often; or on `domain`, which is then not adapted."""

        def domain_of(table: Table, velocity: Any, start: float) -> Domain:
            if domain is not None:
                return domain
            # The ranks must agree on whether to build, also when each has just solved a case alone.
            key = (table.stated(), table.comm.size, halvings)
            is_kept = self._kept is not None and self._kept[0] == key
            if not table.comm.allreduce(is_kept, MPI.LAND):
                self._kept = None
                self._kept = key, mesh.build_domain(table, velocity, start, halvings)
            assert self._kept is not None
            return self._kept[1]

        case = build_case(self._changed(changes), self.path, comm or self.comm, domain_of)
        return case if domain is None else replace(case, adapt={})

    def size(self, changes: Iterable[Change] = ()) -> Size:
        """With no solve, and no built-in mesh made. Collective."""
        root = self.root(changes)
        with about(str(self.path)):
            table, method = root.table("mesh", mesh.KEYS), root.table("method", None)
            degree = next((method.whole(key) for key in method.entries if key.casefold() == "degree"), 1) or 1
            if (cells := mesh.built_in_cells(table)) is not None:
                vertices = Size(math.prod(n + 1.0 for n in cells), len(cells))
            else:
                if (key := table.stated()) not in self._file_sizes:
                    self._file_sizes[key] = _vertices(mesh.build_domain(table, None, 0.0))
                vertices = self._file_sizes[key]
            species = len(root.table("species", None).entries) or 1
            budget = root.table("adapt", None).whole("max_unknowns") or 0
        each, dim = min(degree, 3) ** vertices.dim * species, vertices.dim
        stated = repr([root.entries.get("equation"), root.entries.get("species")]).casefold()
        flow = sum(sizes[dim - 1] for kind, sizes in _BYTES_OF_FLOW.items() if f"'{kind}': {{" in stated)
        return Size(max(vertices.unknowns * each, budget), dim, _BYTES_AN_UNKNOWN[dim - 1] + flow / each)

    def digest(self, changes: Iterable[Change]) -> str:
        """It changes with the case, and with the files that the case names. Not collective."""

        def spelt_out(given: Any, key: str = "") -> Any:
            if isinstance(given, dict):
                return {name: spelt_out(given[name], name.casefold()) for name in sorted(given)}
            if isinstance(given, list):
                return [spelt_out(entry) for entry in given]
            if isinstance(given, str) and (key == "file" or is_form_file(given)):
                return given, self._digest_of_file(self.path.parent / given.strip().replace("\\", "/"))
            return given

        return hashlib.sha256(repr(spelt_out(self._changed(changes))).encode()).hexdigest()[:32]

    def _changed(self, changes: Iterable[Change]) -> dict[str, Any]:
        return changed(self._document, changes, self.path, "--vary")


def _vertices(domain: Domain) -> Size:
    return Size(float(domain.mesh.topology.index_map(0).size_global), domain.dim)


def plain(given: Any) -> Any:
    """A value from Python as a case file would give it."""
    if isinstance(given, Mapping):
        return {str(key): plain(entry) for key, entry in given.items()}
    if isinstance(given, np.ndarray | np.generic):
        return given.tolist()
    if isinstance(given, list | tuple | range):
        return [plain(entry) for entry in given]
    return fspath(given) if isinstance(given, PathLike) else given


def _digest_of_file(path: Path) -> str:
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return ""
