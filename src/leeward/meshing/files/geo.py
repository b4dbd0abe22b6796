"""Meshing a Gmsh script, which may describe geometry and do nothing else."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from leeward.meshing.files.elements import Elements
from leeward.meshing.files.msh import read_msh
from leeward.runtime.errors import InputError
from leeward.runtime.memory import machine_memory
from leeward.runtime.text import read_text

MAX_SCRIPT_BYTES = 50_000_000
MAX_INCLUDES = 100
MAX_SECONDS = 600

_REFUSED = {
    "runs other programs": "System SystemCall NonBlockingSystemCall ExternalProcess OnelabRun Solver Plugin",
    "loads files that cannot be checked": "Include Merge MergeWithBoundingBox",
    "builds commands from text": "StringToName S2N",
    "writes files": "Save Print CreateDir DeleteFile RenameFile LogFileName ErrorFileName OptionsFileName "
    "SessionFileName",
    "waits": "Sleep GetValue GetStringValue SendToServer",
}
_REASONS = {word: reason for reason, words in _REFUSED.items() for word in words.split()}
_STRING = r""""[^"]*"|'[^']*'"""
_TOKEN = re.compile(
    rf"""(?P<ignored>//[^\n]*|/\*.*?(?:\*/|\Z)|Save\b(?:{_STRING}|[^;"'=])*;|Exit\s*;)
    |Include\s*(?P<include>{_STRING})\s*;
    |(?P<string>{_STRING})
    |(?P<quote>["'])
    |(?P<word>[A-Za-z_]\w*)
    |\d+\.?\d*(?:[eE][-+]?\d+)?""",
    re.ASCII | re.DOTALL | re.VERBOSE,
)
# Gmsh resumes reading commands inside a string that overflows its buffer or ends a skipped branch.
_LEAKY_STRING = re.compile(r"EndIf|Else|EndFor|Return\b|^.{1000}", re.DOTALL)


def read_geo(path: Path) -> Elements:
    """Mesh a script in a process of its own, which leaves any Gmsh session of the caller alone."""
    script = checked_script(path, [])
    with tempfile.TemporaryDirectory(prefix="leeward-") as name:
        # Gmsh sees only this copy, and so none of the option files that it would load beside the original.
        folder = Path(name)
        (folder / "script.geo").write_text(script, encoding="utf-8")
        worker = Path(__file__).with_name("geo_worker.py")
        try:
            done = subprocess.run(
                [sys.executable, "-P", str(worker), str(machine_memory())],
                cwd=folder,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=MAX_SECONDS,
            )
        except subprocess.TimeoutExpired:
            raise InputError(
                f"Gmsh did not finish in {MAX_SECONDS} s. Mesh it with Gmsh and give the .msh file."
            ) from None
        if done.returncode or not (folder / "curves.npz").exists():
            said = done.stderr.decode(errors="replace").strip().splitlines()
            reason = said[-1] if done.returncode == 1 and said else "Gmsh crashed or ran out of memory."
            raise InputError(reason.replace("script.geo", path.name))
        elements = read_msh(folder / "mesh.msh")
        with np.load(folder / "curves.npz") as curves:
            elements.curve_points = {int(entity): points for entity, points in curves.items()}
    return elements


def checked_script(path: Path, seen: list[Path]) -> str:
    """The script without comments, `Save` and `Exit`, and with the files that it includes written in."""
    seen.append(path)
    if len(seen) > MAX_INCLUDES:
        raise InputError(f"it includes more than {MAX_INCLUDES} files, or includes itself.")
    if not path.is_file():
        raise InputError(f"the included file {str(path)!r} does not exist.")
    if sum(file.stat().st_size for file in seen) > MAX_SCRIPT_BYTES:
        raise InputError(f"the script is longer than the limit of {MAX_SCRIPT_BYTES // 10**6} MB.")
    text = read_text(path, limit=MAX_SCRIPT_BYTES)
    if text.lstrip().startswith("$"):
        raise InputError("it is not a Gmsh script. If it is a mesh, give it the suffix .msh.")

    def refusal(position: int, what: str) -> InputError:
        return InputError(
            f"line {text.count('\n', 0, position) + 1} of {path.name} {what}. A .geo file may only describe "
            "geometry. If you trust it, mesh it with Gmsh and give the .msh file."
        )

    def checked(token: re.Match[str]) -> str:
        if token["ignored"]:
            return " " + "\n" * token[0].count("\n")
        if token["include"]:
            # On one line, so that the line numbers in Gmsh's messages stay right.
            return f" {checked_script(path.parent / token['include'][1:-1], seen)} ".replace("\n", " ")
        if token["word"] in _REASONS:
            raise refusal(token.start(), f"uses {token[0]}, which {_REASONS[token[0]]}")
        if token["quote"] or (token["string"] and _LEAKY_STRING.search(token[0])):
            raise refusal(token.start(), "has a string that is unclosed, too long or holds a keyword")
        return token[0]

    script = _TOKEN.sub(checked, text)
    code = re.sub(_STRING, '""', script).split(";")
    if any("Printf" in statement and re.search(r"[)\]]\s*>", statement) for statement in code):
        raise refusal(max(text.find("Printf"), 0), "or a later one sends Printf to a file")
    return script + "\n"
