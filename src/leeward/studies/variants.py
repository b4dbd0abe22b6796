"""One case file, from which a study builds each of its cases."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from leeward.adapting.demand import Trail
from leeward.case import mesh
from leeward.case.case import Case, build_case, is_form_file, root_table
from leeward.case.document import Change, changed, read_document
from leeward.case.table import Table
from leeward.meshing.domain import Domain
from leeward.runtime.disk import as_input, digest
from leeward.runtime.errors import InputError, about, shown
from leeward.runtime.parallel import Comm, on_root
from leeward.studies.sizes import Size, Terms, nodes_of, nodes_of_grid, size_of

_INDEXES = (".pvd", ".xdmf", ".xmf", ".foam")

type CasePath = str | PathLike[str]
type Changes = Mapping[str, Any] | None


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
        self._trail = Trail()
        self._file_nodes: dict[str, Terms] = {}
        self._digest_of_file = cache(_digests)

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
        return replace(case, trail=self._trail) if domain is None else replace(case, adapt={})

    def size(self, changes: Iterable[Change] = (), adapted: Domain | None = None) -> Size:
        """With no solve, and no built-in mesh made; or on the mesh that `[adapt]` ended with. Collective."""
        root = self.root(changes)
        with about(str(self.path)):
            table = root.table("mesh", mesh.KEYS)
            if adapted is not None:
                return size_of(root, nodes_of(adapted), 0)
            if (cells := mesh.built_in_cells(table)) is not None:
                nodes = nodes_of_grid(cells)
            else:
                if (key := table.stated()) not in self._file_nodes:
                    self._file_nodes[key] = nodes_of(mesh.build_domain(table, None, 0.0))
                nodes = self._file_nodes[key]
            return size_of(root, nodes, root.table("adapt", None).whole("max_unknowns") or 0)

    def digest(self, changes: Iterable[Change]) -> str:
        """It changes with the case and the files that it names, which count as inputs. Not collective."""

        def spelt_out(given: Any, key: str = "") -> Any:
            if isinstance(given, dict):
                return {name: spelt_out(given[name], name.casefold()) for name in sorted(given)}
            if isinstance(given, list):
                return [spelt_out(entry) for entry in given]
            if isinstance(given, str) and (key == "file" or is_form_file(given)):
                file = as_input(self.path.parent / given.strip().replace("\\", "/"))
                return given, *self._digest_of_file(file)
            return given

        return hashlib.sha256(repr(spelt_out(self._changed(changes))).encode()).hexdigest()[:32]

    def _changed(self, changes: Iterable[Change]) -> dict[str, Any]:
        return changed(self._document, changes, self.path, "--vary")


def _digests(file: Path) -> tuple[str, ...]:
    """That of a file, and if it only lists others, theirs."""
    if file.suffix.lower() not in _INDEXES:
        return (digest(file),)
    from leeward.data.on_mesh import digest_behind

    return digest(file), digest_behind(file)


def plain(given: Any) -> Any:
    """A value from Python as a case file would give it."""
    if isinstance(given, Mapping):
        return {str(key): plain(entry) for key, entry in given.items()}
    if isinstance(given, np.ndarray | np.generic):
        return given.tolist()
    if isinstance(given, list | tuple | range):
        return [plain(entry) for entry in given]
    return fspath(given) if isinstance(given, PathLike) else given
