"""The syntax of an Abaqus input file: keywords, their parameters and their data lines."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from leeward.meshing.files.elements import MAX_FILE_BYTES
from leeward.runtime.errors import InputError, unknown
from leeward.runtime.text import read_text

MAX_INCLUDES = 100
# The keywords that bear on the mesh, and their parameters.
_READ = {
    "INCLUDE": "INPUT",
    "PART": "NAME",
    "INSTANCE": "NAME PART",
    "ENDPART": "",
    "ENDINSTANCE": "",
    "SYSTEM": "",
    "NODE": "NSET SYSTEM INPUT",
    "ELEMENT": "TYPE ELSET INPUT",
    "NSET": "NSET ELSET GENERATE INSTANCE INTERNAL UNSORTED INPUT",
    "ELSET": "ELSET GENERATE INSTANCE INTERNAL UNSORTED INPUT",
    "SURFACE": "NAME TYPE COMBINE INTERNAL TRIM PROPERTY FILLETRADIUS MAXRATIO NOOFFSET NOTHICK SCALETHICK "
    "REGIONTYPE",
    "TIE": "NAME TYPE ADJUST POSITIONTOLERANCE TIEDNSET CONSTRAINTRATIO NOROTATION NOTHICKNESS",
}
_REFUSED = (
    "NGEN NFILL NCOPY NMAP ELGEN ELCOPY IMPORT IMPERFECTION SYMMETRICMODELGENERATION PARAMETERSHAPEVARIATION"
)
# A keyword line that ends in a comma goes on in the next, unless that starts with a number.
_KEYWORD_LINE = re.compile(r"\n[ \t]*\*((?:.*,[ \t]*\n(?=[ \t]*[A-Za-z]))*.*)")
_LINK = re.compile(r"\n\s*(TIE|(?:BI)?LINEAR|QUADRATIC|C ?BIQUAD)\b", re.IGNORECASE)
_ENTRY = re.compile(r'(?:"[^"\n]*"|[^,\n])+')


class Card(NamedTuple):
    """The keyword and the names of parameters are in full, in capitals and without blanks."""

    keyword: str
    parameters: dict[str, str]
    data: str

    def required(self, name: str) -> str:
        if not self.parameters.get(name):
            raise InputError(f"a *{self.keyword} has no {name}; expected {name}= on its line.")
        return self.parameters[name]


def entries(text: str) -> list[str]:
    """What stands between commas and line ends, without its quotes."""
    return [word for entry in _ENTRY.findall(text) if (word := entry.replace('"', "").strip())]


def read_cards(path: Path) -> Iterator[Card]:
    parts = _KEYWORD_LINE.split(_text(path, []))
    for line, data in zip(parts[1::2], parts[2::2], strict=True):
        given, *rest = entries(line) or [""]
        keyword = _in_full(given, [*_READ, *_REFUSED.split(), "PARAMETER"])
        if keyword in _REFUSED.split():
            raise InputError(f"it uses *{given.upper()}; expected every node and element to be listed.")
        if keyword == "MPC" and (link := _LINK.search(data)):
            raise InputError(f"it joins cells by *MPC {link[1].upper()}; expected them to share their nodes.")
        if keyword in _READ:
            accepted, parameters = _READ[keyword].split(), {}
            for name, _, value in (entry.partition("=") for entry in rest):
                if (full := _in_full(name, accepted)) not in accepted:
                    raise unknown(f"parameter of *{keyword}", name.strip(), accepted)
                parameters[full] = value.strip()
            yield Card(keyword, parameters, data)


def _in_full(word: str, names: Iterable[str]) -> str:
    """A word may be cut short for as long as it stays unique."""
    word = "".join(word.upper().split())
    matches = [name for name in names if name.startswith(word)]
    return matches[0] if len(matches) == 1 else word


def _text(path: Path, seen: list[Path]) -> str:
    """Without comments, and with the files that it includes written in."""
    seen.append(path)
    if len(seen) > MAX_INCLUDES:
        raise InputError(f"it includes more than {MAX_INCLUDES} files, or includes itself.")

    def included(line: re.Match[str]) -> str:
        given, *rest = entries(line[1]) or [""]
        keyword = _in_full(given, _READ)
        for name, _, value in (entry.partition("=") for entry in rest):
            if "INPUT" in _READ.get(keyword, "") and _in_full(name, ["INPUT", "INSTANCE"]) == "INPUT":
                # Abaqus looks in the folder of the job; other programs, beside the file that asks.
                files = [file.parent / value.strip().replace("\\", "/") for file in (seen[0], path)]
                return line[0] * (keyword != "INCLUDE") + _text(files[not files[0].exists()], seen)
        return line[0]

    text = re.sub(r"\n[ \t]*\*\*.*", "", "\n" + read_text(path, limit=MAX_FILE_BYTES))
    return _KEYWORD_LINE.sub(included, text)
