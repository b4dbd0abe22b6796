"""The examples of the README and the manual run, and the pages keep to what a user has."""

import re
import shutil

import pytest

import leeward as lw
from manual import BLOCK, DOCS, commands, examples, run_page
from support import ROOT

PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
# These are for readers who have the repository.
OF_A_CLONE = ("README.md", "architecture.md", "performance.md")
# test_how_to.py runs these, and checks their answers.
CHECKED = re.findall(
    r"how-to/([\w-]+\.md)", (ROOT / "tests/studies/test_how_to.py").read_text(encoding="utf-8")
)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if examples(p) and p.name not in CHECKED], ids=lambda page: page.name
)
@pytest.mark.slow
def test_examples_run(page, tmp_path, monkeypatch):
    for folder in ("meshes", "forms", "demos/cases") if page.name in OF_A_CLONE else ():
        shutil.copytree(ROOT / folder, tmp_path / folder)
    run_page(page, tmp_path, monkeypatch)


def test_no_page_sends_an_installed_user_to_the_repository():
    pages = [page for page in PAGES if page.name not in OF_A_CLONE]
    paragraphs = [each for page in pages for each in page.read_text(encoding="utf-8").split("\n\n")]
    path = re.compile(r"(?<![\w/])(bench|demos|forms|meshes|scripts|src|tests)/")
    assert [each for each in paragraphs if path.search(each) and "clone" not in each] == []


def test_every_exact_solution_is_described():
    described = re.findall(r"^\| `(\w+)\(", (DOCS / "exact.md").read_text(encoding="utf-8"), re.MULTILINE)
    assert sorted(described) == sorted(lw.exact.__all__)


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
