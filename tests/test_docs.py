"""The examples of the README and the manual run, each page in a folder of its own."""

import re
import shlex
import shutil
from textwrap import dedent

import pytest

from cli_support import QUIET, call, read_summary
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"(?:\S*mpirun -n \d+ )?(?:\.venv/bin/)?leeward (.*)")
MISLEADS = re.compile("has a remainder|the flow enters|where they meet|narrower than|too fine to")


def examples(page):
    """The language, the first line's number and the text of each block that can run."""
    text = page.read_text(encoding="utf-8")
    return [
        (match[1], text.count("\n", 0, match.start(2)), dedent(match[2]))
        for match in BLOCK.finditer(text)
        if match[1] in ("python", "toml") or (match[1] == "sh" and commands(match[2]))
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
    done = call(*arguments, *(QUIET if arguments[0] in ("run", "compare") else ()))
    assert done.status == 0, f"leeward {shlex.join(map(str, arguments))}\n{done.out}{done.err}"
    assert not MISLEADS.search(done.out)


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    for folder in ("meshes", "forms", "demos/cases"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for language, line, text in examples(page):
        if language == "python":
            # Padded, so that a traceback points at the page's own line.
            exec(compile("\n" * line + text, page, "exec"), namespace)
        elif language == "toml":
            named = re.match(r"# (\w+\.toml)\n", text)
            case = tmp_path / (named[1] if named else f"line_{line}.toml")
            case.write_text(text, encoding="utf-8")
            succeed("run", case, "--out", f"out/line_{line}")
            assert read_summary(f"out/line_{line}")["unknowns"] > 0
        else:
            for arguments in commands(text):
                succeed(*arguments)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_block_escapes_by_its_label(page):
    labels = {match[1] for match in BLOCK.finditer(page.read_text(encoding="utf-8"))}
    assert labels <= {"python", "toml", "sh", "text"}


def test_commands_are_picked_out_of_a_script():
    script = "make demo\nleeward init && mpirun -n 2 leeward run 'a b.toml'  # solves\nleeward verify\n"
    assert commands(script) == [["init"], ["run", "a b.toml"]]


def test_the_gallery_shows_its_pictures_and_each_has_a_demo():
    shown = set(re.findall(r"\(gallery/(\w+)\.png\)", (ROOT / "docs/gallery.md").read_text(encoding="utf-8")))
    assert shown == {path.stem for path in (ROOT / "docs/gallery").iterdir()}
    assert shown <= {path.stem for path in (ROOT / "demos").glob("*.py")}
