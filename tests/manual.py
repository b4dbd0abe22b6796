"""Running the examples of a page of the manual, in a folder that has nothing of the repository."""

import re
import shlex
from textwrap import dedent

from cli_support import QUIET, call, read_summary
from support import ROOT

DOCS = ROOT / "docs"
FILE_NAME = re.compile(r"(?:#|//) (\w+\.\w+)\n")
BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"(?:\S*mpirun -n \d+ )?(?:\.venv/bin/)?leeward (.*)")
MISLEADS = re.compile("has a remainder|the flow enters|where they meet|narrower than|too fine to")


def examples(page):
    """The language, the first line's number and the text of each block that can run."""
    text = page.read_text(encoding="utf-8")
    return [
        (match[1], text.count("\n", 0, match.start(2)), dedent(match[2]))
        for match in BLOCK.finditer(text)
        if match[1] in ("python", "toml")
        or FILE_NAME.match(match[2])
        or (match[1] == "sh" and commands(match[2]))
    ]


def commands(script):
    """The arguments of each `leeward` command but the long ones: all benchmarks, and Hemker's case."""
    parts = [part.strip() for part in re.split(r"\n|&&", script.replace("\\\n", " "))]
    found = [shlex.split(match[1], comments=True) for part in parts if (match := COMMAND.fullmatch(part))]
    return [
        words
        for words in found
        if words != ["verify"] and (words[0] == "mesh" or not any("hemker" in word for word in words))
    ]


def succeed(*arguments):
    # Each picture starts a process, and the tests of the command line draw them.
    done = call(
        *arguments, *(QUIET if arguments[0] in ("run", "compare", "converge", "sweep", "fit") else ())
    )
    assert done.status == 0, f"leeward {shlex.join(map(str, arguments))}\n{done.out}{done.err}"
    assert not MISLEADS.search(done.out)


def run_page(page, folder, monkeypatch):
    monkeypatch.chdir(folder)
    namespace, blocks = {"__name__": "__main__"}, examples(page)
    used = {
        word for language, _, text in blocks if language == "sh" for each in commands(text) for word in each
    }
    for language, line, text in blocks:
        name = named[1] if (named := FILE_NAME.match(text)) else f"line_{line}.{language}"
        (folder / name).write_text(text, encoding="utf-8")
        if language == "python":
            # Padded, so that a traceback points at the page's own line.
            exec(compile("\n" * line + text, page, "exec"), namespace)
        elif language == "toml" and name not in used:
            succeed("run", name, "--out", f"out/line_{line}")
            assert read_summary(f"out/line_{line}")["unknowns"] > 0
        elif language == "sh":
            for arguments in commands(text):
                succeed(*arguments)
