"""Abaqus input files, through meshio. The keywords are first put in the one form that it gets right."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from leeward.meshing.files.elements import MAX_FILE_BYTES
from leeward.meshing.files.foreign.by_meshio import through_meshio
from leeward.meshing.files.foreign.sets import SetMesh, sides_of
from leeward.runtime.errors import InputError, shown
from leeward.runtime.parallel import Ints
from leeward.runtime.text import read_text

MAX_INCLUDES = 100
# Types differ in their physics too. Each is given to meshio as one that it knows, by its number of nodes.
_SURFACES = {"3": "CPS3", "4": "CPS4", "6": "CPE6", "8": "S8R", "9": "S9R5"}
_SURFACE = re.compile(
    r"(?:CP[SE]G?T?|C?G?AX|CGAX|DCC?AX|(?:DCC?|AC|EMC|COH)2D|S?FM3D|[MR]3D|D?S|STRI)([34689])\w*"
)
_SOLIDS = {"4": "C3D4", "10": "C3D10", "6": "C3D6", "8": "C3D8", "20": "C3D20"}
_SOLID = re.compile(r"(?:(?:D?C+|AC|EMC|F)3D|SC)(\d+)[A-Z]*")
_SIDES = sides_of(
    tetrahedron="012 031 132 230",
    prism="012 354 0341 1452 2530",
    hexahedron="0123 4765 0451 1562 2673 3740",
)
_LINES = {
    r"(?:T[23]D|DCC?1D|R2D|RB2D|D?SAX)2\w*|B[23][13]\w*": "T2D2",
    r"(?:T[23]D|DC1D)3\w*|B[23]2\w*": "T2D3",
}

type Card = tuple[str, dict[str, str], str]  # a keyword, its parameters and its data lines


def read_abaqus(path: Path) -> SetMesh:
    cards = _cards(_text(path, []))
    _refuse_assemblies(cards)
    nodes = "".join(body for keyword, _, body in cards if keyword == "NODE")
    lines = ["*NODE", re.sub(r",[ \t]*$", "", nodes, flags=re.MULTILINE)]
    for keyword, parameters, body in cards:
        if keyword == "ELEMENT":
            lines += [f"*ELEMENT, TYPE={_known_type(parameters.get('TYPE', ''))}", body]
    # Each list of numbers becomes a set of its own, since meshio neither joins sets nor nests them.
    lists: list[tuple[str, str]] = []
    members: dict[tuple[str, str], list[int]] = defaultdict(list)
    spelt: dict[tuple[str, str], str] = {}

    def listed(kind: str, body: str, generate: bool = False) -> list[int]:
        found = []
        for entry in body.split("\n") if generate else []:
            if numbers := re.findall(r"\d+", entry):
                first, last, step = [*map(int, numbers), 1][:3]
                if last - first > len(nodes) * 100 * step:
                    raise ValueError(f"the range {shown(entry)} is far longer than the mesh")
                found.append(len(lists))
                lists.append((kind, f", GENERATE\n{first}, {last}, {step}"))
        words = [] if generate else [_local(word) for word in re.split(r"[,\n]", body) if word.strip()]
        if numbers := [word for word in words if word.isdigit()]:
            found.append(len(lists))
            lists.append((kind, "\n" + ",".join(numbers)))
        for word in (word for word in words if not word.isdigit()):
            if (kind, word.casefold()) not in members:
                raise ValueError(f"the set {shown(word)} is used before it is defined")
            found += members[kind, word.casefold()]
        return list(dict.fromkeys(found))

    def define(kind: str, name: str, parts: list[int], is_shown: bool = True) -> None:
        members[kind, name.casefold()] += parts
        if is_shown:
            spelt.setdefault((kind, name.casefold()), name)

    sides: dict[str, list[tuple[int, int]]] = defaultdict(list)
    for keyword, parameters, body in cards:
        kind = {"NODE": "NSET", "ELEMENT": "ELSET"}.get(keyword, keyword)
        if kind in ("NSET", "ELSET") and kind in parameters:
            if kind != keyword:
                body = ",".join(
                    re.findall(
                        r"^\s*(\d+)", re.sub(r",\s*\n", ",", body) if kind == "ELSET" else body, re.MULTILINE
                    )
                )
            parts = listed(kind, body, "GENERATE" in parameters)
            define(kind, parameters[kind], parts, "INTERNAL" not in parameters)
        elif keyword == "SURFACE":
            for entry in filter(str.strip, body.split("\n")):
                target, _, side = entry.partition(",")
                if parameters.get("TYPE", "").upper() == "NODE":
                    define("NSET", parameters["NAME"], listed("NSET", target))
                elif face := re.fullmatch(r"[SE]([1-6])", side.strip(" ,").upper()):
                    sides[parameters["NAME"]] += [
                        (part, int(face[1]) - 1) for part in listed("ELSET", target)
                    ]
    lines += [f"*{kind}, {kind}={index}{data}" for index, (kind, data) in enumerate(lists)]
    mesh, found = through_meshio("abaqus", "\n".join(lines))
    mesh.sides = _SIDES
    starts = np.cumsum([0, *(len(nodes) for _, nodes in mesh.tables)])

    def indices(part: int) -> Ints:
        if lists[part][0] == "NSET":
            return found.point_sets[str(part)]
        by_table = zip(starts, found.cell_sets[str(part)], strict=False)
        return np.concatenate([starts[:0], *(start + own for start, own in by_table)])

    for (kind, folded), name in spelt.items():
        joined = np.concatenate([starts[:0], *map(indices, members[kind, folded])])
        (mesh.node_sets if kind == "NSET" else mesh.element_sets)[name, None] = joined
    for name, faces in sides.items():
        rows = [np.column_stack(np.broadcast_arrays(indices(part), side)) for part, side in faces]
        mesh.side_sets[name, None] = np.concatenate([np.empty((0, 2), int), *rows])
    # Abaqus lists the middle node of a line second.
    mesh.tables = [
        (shape, n[:, [0, 2, 1]] if (shape, n.shape[1]) == ("interval", 3) else n) for shape, n in mesh.tables
    ]
    _place_instance(cards, mesh)
    return mesh


def _text(path: Path, seen: list[Path]) -> str:
    """Without comments, and with the files that it includes written in."""
    seen.append(path)
    if len(seen) > MAX_INCLUDES:
        raise InputError(f"it includes more than {MAX_INCLUDES} files, or includes itself.")
    text = re.sub(r"^[ \t]*\*\*.*\n?", "", read_text(path, limit=MAX_FILE_BYTES), flags=re.MULTILINE)

    def included(card: re.Match[str]) -> str:
        keyword = "" if card[1].upper().startswith("*INCLUDE") else card[1] + card[3] + "\n"
        return keyword + _text(path.parent / card[2].strip(' "').replace("\\", "/"), seen)

    pattern = r"^(\*(?:INCLUDE|NODE|ELEMENT|NSET|ELSET) *(?:,.*)?), *INPUT *=([^,\n]*)(.*)"
    return re.sub(pattern, included, text, flags=re.MULTILINE | re.IGNORECASE)


def _cards(text: str) -> list[Card]:
    cards = []
    for card in re.split(r"^[ \t]*\*", text, flags=re.MULTILINE)[1:]:
        line, _, body = card.partition("\n")
        keyword, *rest = line.split(",")
        pairs = (entry.partition("=") for entry in rest)
        parameters = {key.strip().upper(): value.strip(' \t"') for key, _, value in pairs}
        cards.append((keyword.strip().upper(), parameters, body + "\n"))
    return cards


def _local(word: str) -> str:
    """A name or a number without the instance before it."""
    word = word.strip()
    return word.strip('"') if word.startswith('"') else word.rpartition(".")[2]


def _known_type(given: str) -> str:
    name = given.upper()
    if name == "STRI65":
        return name
    if line := next((known for pattern, known in _LINES.items() if re.fullmatch(pattern, name)), None):
        return line
    if surface := _SURFACE.fullmatch(name):
        return _SURFACES[surface[1]]
    if (solid := _SOLID.fullmatch(name)) and solid[1] in _SOLIDS:
        return _SOLIDS[solid[1]]
    raise InputError(
        f"it has elements of the type {shown(given)}; expected lines, plane or shell elements, or solids "
        "with 4, 6, 8, 10 or 20 nodes."
    )


def _refuse_assemblies(cards: list[Card]) -> None:
    keywords = [keyword for keyword, _, _ in cards]
    if max(keywords.count("PART"), keywords.count("INSTANCE")) > 1:
        raise InputError("it has several parts or instances; expected one. Merge them before saving.")
    if made := {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM"}.intersection(
        keyword for keyword, _, body in cards if body.strip()
    ):
        raise InputError(f"it uses *{min(made)}; expected every node and element to be listed as it is.")


def _place_instance(cards: list[Card], mesh: SetMesh) -> None:
    for keyword, _, body in cards:
        if keyword == "INSTANCE" and (numbers := [float(word) for word in body.replace(",", " ").split()]):
            if len(numbers) > 3:
                raise InputError("its instance is rotated; expected the part as it lies, or only shifted.")
            mesh.x = mesh.x + np.pad(numbers, (0, 3))[: mesh.x.shape[1]]
