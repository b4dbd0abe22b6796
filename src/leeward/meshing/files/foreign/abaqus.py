"""Abaqus input files: the instances as one mesh, with their sets and surfaces."""

import re
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property, reduce
from pathlib import Path
from typing import Any

import numpy as np

from leeward.meshing.files.elements import Elements
from leeward.meshing.files.foreign.abaqus_cards import Card, entries, read_cards
from leeward.meshing.files.foreign.abaqus_mesh import Instance
from leeward.meshing.files.foreign.numbers import numbers_by_line, padded_lines, whole
from leeward.meshing.files.foreign.sets import SetMesh, as_elements, sides_of
from leeward.runtime.errors import InputError, choose, shown
from leeward.runtime.parallel import Ints

_SIDES = sides_of(
    tetrahedron="012 031 132 230",
    pyramid="0123 041 142 243 340",
    prism="012 354 0341 1452 2530",
    hexahedron="0123 4765 0451 1562 2673 3740",
)
_COMBINE: Any = {"UNION": np.union1d, "INTERSECTION": np.intersect1d, "DIFFERENCE": np.setdiff1d}
# The last three describe a rigid tool, and no part of the mesh.
_SURFACES = ("ELEMENT", "NODE", "SEGMENTS", "CYLINDER", "REVOLUTION")
# An entry that is more than a number.
_NAME = re.compile(r'[,\n]([\d \t]*(?:"[^"\n]*"|[^\d\s,])(?:"[^"\n]*"|[^,\n])*)')
# A member of a surface is 8 * element + side. A shell or a line is itself its side 7.
_ITSELF = 7
_NONE = np.empty(0, np.int64)


def read_abaqus(path: Path) -> Elements:
    model = _Model(_instances(read_cards(path)))
    for instance in model.instances.values():
        model.define_sets(instance)
    return as_elements(model.with_names())


def _instances(cards: Iterable[Card]) -> dict[str, Instance]:
    """By their names in lower case. The assembly is the last."""
    parts, instances = dict[str, Instance](), dict[str, Instance]()
    current = assembly = Instance("")
    for card in cards:
        if card.keyword in ("PART", "INSTANCE"):
            current, known = Instance(card.required("NAME")), parts if card.keyword == "PART" else instances
            if known.setdefault(current.name.casefold(), current) is not current:
                raise InputError(f"the *{card.keyword} {shown(current.name)} is defined twice.")
            if card.keyword == "INSTANCE":
                part = parts[choose("part", card.required("PART").casefold(), parts)]
                current.cards, current.placement = [*part.cards], card.data
        elif card.keyword.startswith("END"):
            current = assembly
        else:
            current.cards.append(card)
    return (instances or parts) | {"": assembly}


class _Model:
    """Its sets are kept by kind, which is NSET, ELSET or SURFACE, and by their full names in lower case."""

    def __init__(self, instances: dict[str, Instance]) -> None:
        self.instances, self.mesh = instances, SetMesh(np.empty((0, 3)), [], sides=_SIDES)
        self.sets: dict[tuple[str, str], Ints] = {}
        self.shown: dict[tuple[str, str], tuple[str, str]] = {}
        self.of_nodes: set[str] = set()
        self.is_shell = np.empty(0, bool)
        for instance in instances.values():
            x, tables = instance.mesh(len(self.mesh.x), len(self.is_shell))
            self.mesh.x = np.concatenate([self.mesh.x, x])
            self.mesh.tables += [(shape, nodes) for shape, nodes, _ in tables]
            self.is_shell = np.concatenate([self.is_shell, *(np.full(len(n), s) for _, n, s in tables)])
        self.bodies = {i.name: i.indices["ELSET"] for i in instances.values() if i.indices["ELSET"].size}
        # Without an assembly, only a tie tells bodies that touch from the two sides of a slit.
        is_tied = any(card.keyword == "TIE" for each in instances.values() for card in each.cards)
        if is_tied or len(self.bodies) > 1:
            # SciPy is slow to import.
            from leeward.meshing.files.foreign.joining import connected_bodies, join_bodies

            bodies = self.bodies if len(self.bodies) > 1 else connected_bodies(self.mesh)
            joined = join_bodies(self.mesh, bodies)
            for instance in instances.values():
                instance.indices["NSET"] = joined[instance.indices["NSET"]]

    def define_sets(self, instance: Instance) -> None:
        def turn(entry: tuple[int, Card]) -> tuple[bool, bool, bool]:
            """A surface may name what is defined after it."""
            _, (keyword, parameters, _) = entry
            return keyword == "TIE", "COMBINE" in parameters, keyword == "SURFACE"

        for at, card in sorted(enumerate(instance.cards), key=turn):
            kind = {"NODE": "NSET", "ELEMENT": "ELSET"}.get(card.keyword, card.keyword)
            if kind == "TIE":
                self._check_tie(card, instance)
            if kind in ("TIE", "SYSTEM") or (at in instance.listed and kind not in card.parameters):
                continue
            name = card.required("NAME" if kind == "SURFACE" else kind)
            key = kind, f"{instance.name}.{name}".removeprefix(".").casefold()
            if kind == "SURFACE":
                members = self._surface(card, instance, key[1])
            elif at in instance.listed:
                members = instance.find(kind, instance.listed[at])
            else:
                members = self._set(card, instance)
            self.sets[key] = np.concatenate([self.sets.get(key, _NONE), members])
            if kind == "SURFACE" or "INTERNAL" not in card.parameters:
                self.shown.setdefault(key, (instance.name, name))

    def with_names(self) -> SetMesh:
        """An instance's set goes by its own name unless the assembly has one of that name."""
        mesh, spelt = self.mesh, dict[tuple[bool, str], str]()

        def add(sets: dict, name: str, members: Ints) -> None:
            key = spelt.setdefault((sets is mesh.element_sets, name.casefold()), name), None
            sets[key] = np.concatenate([sets.get(key, members[:0]), members])

        for (kind, full), (instance, own) in self.shown.items():
            members, is_hidden = self.sets[kind, full], instance and (kind, own.casefold()) in self.shown
            is_qualified = is_hidden or (instance and len(self.bodies) > 1)
            for name in [own] * (not is_hidden) + [f"{instance}.{own}"] * bool(is_qualified):
                if kind == "ELSET":
                    add(mesh.element_sets, name, members)
                elif kind == "NSET" or full in self.of_nodes:
                    add(mesh.node_sets, name, members)
                if kind == "SURFACE":
                    pairs = np.column_stack(np.divmod(_NONE if full in self.of_nodes else members, 8))
                    add(mesh.element_sets, name, pairs[pairs[:, 1] == _ITSELF, 0])
                    add(mesh.side_sets, name, pairs[pairs[:, 1] != _ITSELF])
        for name, members in self.bodies.items() if len(self.bodies) > 1 else ():
            if name and ("ELSET", name.casefold()) not in self.shown:
                add(mesh.element_sets, name, members)
        return mesh

    def _set(self, card: Card, instance: Instance) -> Ints:
        kind, parameters, data = card
        if "INSTANCE" in parameters:
            name = choose("instance", parameters["INSTANCE"].casefold(), filter(None, self.instances))
            instance = self.instances[name]
        if kind == "NSET" and "ELSET" in parameters:
            return self._nodes_of(self.sets["ELSET", self._full_name("ELSET", parameters["ELSET"], instance)])
        if "GENERATE" not in parameters:
            return self._members(kind, data, instance)
        instance, found = self._numbering(kind, instance), [_NONE]
        labels, indices = instance.labels[kind], instance.indices[kind]
        for first, last, step in whole(padded_lines(data, 3)):
            within = slice(*np.searchsorted(labels, [first, max(first, last) + 1]))
            found.append(indices[within][(labels[within] - first) % (step or 1) == 0])
        return np.concatenate(found)

    def _members(self, kind: str, data: str, instance: Instance) -> Ints:
        """Of a list of numbers, sets, and either of these after an instance and a dot."""
        parts = _NAME.split("\n" + data)
        numbers, found = defaultdict[str, list[str]](list), []
        for word in entries(",".join(parts[1::2])):
            owner, _, label = word.rpartition(".")
            if owner and label.isdigit() and owner.casefold() in self.instances:
                numbers[owner.casefold()].append(label)
            else:
                found.append(self.sets[kind, self._full_name(kind, word, instance)])
        numbers[self._numbering(kind, instance).name.casefold()] += parts[::2]
        for owner, words in numbers.items():
            labels = whole(numbers_by_line(" ".join(words).replace(",", " "))[0])
            found.append(self.instances[owner].find(kind, labels[labels != 0]))
        return np.unique(np.concatenate(found))

    def _numbering(self, kind: str, instance: Instance) -> Instance:
        """An assembly with one instance, and no numbers of its own, can only mean those of the instance."""
        first, *others = self.instances.values()
        return instance if instance.labels[kind].size or len(others) > 1 else first

    def _full_name(self, kind: str, name: str, instance: Instance) -> str:
        only = next(iter(self.instances)) if len(self.instances) == 2 else ""
        for full in (f"{instance.name}.{name}", name, f"{only}.{name}"):
            if (kind, full.casefold()) in self.sets:
                return full.casefold()
        raise InputError(f"the *{kind} {shown(name)} is used before it is defined.")

    def _nodes_of(self, elements: Ints) -> Ints:
        chosen = self.mesh.by_table(np.isin(np.arange(len(self.is_shell)), elements))
        rows = (nodes[own] for (_, nodes), own in zip(self.mesh.tables, chosen, strict=True))
        return np.unique(np.concatenate(list(rows), axis=None))

    def _surface(self, card: Card, instance: Instance, full: str) -> Ints:
        if "COMBINE" in card.parameters:
            how = choose("COMBINE of *SURFACE", card.parameters["COMBINE"] or "UNION", _COMBINE)
            names = [self._full_name("SURFACE", name, instance) for name in entries(card.data)]
            if len({name in self.of_nodes for name in names}) != 1:
                raise InputError(f"the surface {full!r} must combine surfaces of nodes, or of elements.")
            if names[0] in self.of_nodes:
                self.of_nodes.add(full)
            return reduce(_COMBINE[how], (self.sets["SURFACE", name] for name in names))
        kind = choose("TYPE of *SURFACE", card.parameters.get("TYPE", "ELEMENT"), _SURFACES)
        by_face = defaultdict(list)
        for target, face in re.findall(r'\n((?:"[^"\n]*"|[^,\n])*),?([^,\n]*)', card.data):
            if target.strip():
                by_face[face.strip().upper() if kind == "ELEMENT" else ""].append(target)
        if kind == "NODE":
            self.of_nodes.add(full)
            return self._members("NSET", ",".join(by_face[""]), instance)
        if kind != "ELEMENT":
            return _NONE
        if not by_face:
            return self._faces(np.arange(len(self.is_shell)), "")
        elements = {face: self._members("ELSET", ",".join(own), instance) for face, own in by_face.items()}
        return np.concatenate([self._faces(own, face) for face, own in elements.items()])

    @cached_property
    def _free(self) -> Ints:
        return np.concatenate([8 * cells + side for cells, side, _ in self.mesh.outer_sides()])

    def _faces(self, elements: Ints, face: str) -> Ints:
        dims = self.mesh.dimensions()
        dim, is_cell = dims.max(), dims[elements] == dims.max()
        is_itself = (~is_cell | self.is_shell[elements]) & (face in ("", "SPOS", "SNEG"))
        cells = elements[~is_itself]
        if face in ("SPOS", "SNEG") and (dim == 1 or not cells.size):
            return 8 * elements + _ITSELF
        if is_cell[~is_itself].all():
            if not face or (face, dim) == ("EDGE", 2):
                free = self._free[np.isin(self._free // 8, cells)]
                return np.append(8 * elements[is_itself] + _ITSELF, free)
            if re.fullmatch(["", "(S|END)[12]", "[SE][1-4]", "S[1-6]"][dim], face):
                return 8 * cells + int(face[-1]) - 1
        raise InputError(
            f"a *SURFACE has the face {shown(face)}, which is no side of a cell in {dim}D; expected S1, S2 "
            "and so on, or none for all free faces."
        )

    def _check_tie(self, card: Card, instance: Instance) -> None:
        for pair in filter(None, map(entries, card.data.split("\n"))):
            nodes = []
            for name in (self._full_name("SURFACE", name, instance) for name in pair):
                members = self.sets["SURFACE", name]
                nodes.append(members if name in self.of_nodes else self._nodes_of(members // 8))
            if not reduce(np.intersect1d, nodes).size:
                raise InputError(
                    f"its *TIE links {' and '.join(map(shown, pair))}, which do not meet; expected surfaces "
                    "whose nodes coincide."
                )
