"""Case files that would cost far more to parse than their size."""

import json
import tomllib
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from leeward import InputError
from leeward.case.document import read_document

LONG = ".".join("a" * 20_000)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("document") / "case.toml"

    def read(text, *changes):
        path.write_text(text, encoding="utf-8")
        return read_document(path, changes)

    return read


COSTLY = {
    "key": [f"{LONG} = 1"],
    "no value": [LONG],
    "header": [f"[{LONG}]\nb = 1"],
    "list of tables": [f"[[{LONG}]]"],
    "inline": [f"b = [{{ {LONG} = 1 }}]"],
    "quoted": [LONG.replace("a", ' "a#" ') + "= 1"],
    "curly quotes": [LONG.replace("a", "“a”") + "= 1"],
    "hidden spaces": [LONG.replace("a." * 9, "a." * 9 + "\u200b") + "= 1"],
    "after a long string": [f'b = """\n\'\'\'\\""""" # "\n{LONG} = 1'],
    "many keys": ["".join(f"k{n}.{LONG[:19]} = 1\n" for n in range(6000))],
    "key of --set": ["", f"{LONG}=1"],
    "value of --set": ["", f"b={{ {LONG} = 1 }}"],
}


@pytest.mark.parametrize("kind", COSTLY)
def test_deep_keys_are_refused_cheaply(read, kind):
    read("")
    tracemalloc.start()
    try:
        with pytest.raises(
            InputError, match=r"more than (12 deep|50,000)|expected a list or table"
        ) as caught:
            read(*COSTLY[kind])
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
    assert len(str(caught.value)) < 500


@given(st.lists(st.sampled_from([LONG[:41], '"', "'", "\\", "#", "\n", " = ", "["])).map("".join))
def test_dots_in_strings_and_comments_are_no_keys(read, text):
    line, raw = json.dumps(text), text.replace("'", "' ")
    document = f"# {line}\na = {line}\n{line} = 1\nb = '''{raw}'''\nc = \"\"\"\n{line[1:-1]}\n\"\"\""
    assert read(document) == tomllib.loads(document)
