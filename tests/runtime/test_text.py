import pytest
from hypothesis import given
from hypothesis import strategies as st

from leeward import InputError
from leeward.runtime.text import decode, read_text

TEXT = '# Péclet µ\n[mesh]\nfile = "größe.msh"\n'
WIDE = ["utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "case.toml"

    def read(raw, limit=1000):
        path.write_bytes(raw)
        return read_text(path, limit=limit)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", *WIDE])
def test_unicode_with_any_mark_and_line_end(read, encoding):
    for mark in ("", "\ufeff"):
        for end in ("\n", "\r\n", "\r", "\r\r\n"):
            for stop in ("", "\x1a"):
                assert read((mark + TEXT.replace("\n", end) + stop).encode(encoding)) == TEXT


def test_code_pages(read):
    assert read(TEXT.encode("cp1252")) == TEXT
    assert read("# 濃度、流速\nb = -1.5\n".encode("shift_jis")).endswith("\nb = -1.5\n")
    assert read("# скорость\nb = -1.5\n".encode("cp1251")).endswith("\nb = -1.5\n")


@given(
    st.sampled_from(["x,é", "x;u²", "“x”,“u”", "t\tc (µg/L)", "# ----------\n# ±5 % ±3°\nx,u", 'a = "2·x²"']),
    st.lists(st.floats(-9, 9).map("{:.3g}".format), min_size=2, max_size=30),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252", *WIDE]),
)
def test_short_text_that_is_no_prose(header, numbers, encoding):
    text = header + "".join(f"\n{row},{number}" for row, number in enumerate(numbers))
    assert decode(text.encode(encoding)) == text


@pytest.mark.parametrize(
    ("raw", "message"),
    [
        (b"a" * 1001, "1,001 bytes; the limit is 1,000"),
        (b"PK\x03\x04rest", "workbook"),
        (b"a = 1\nb = \x00\x01 and some more text", "line 2"),
        (b"a = 1\n\x1ab = 2\n", "line 2"),
        (TEXT.encode("utf-16")[:-1], "binary or damaged"),
    ],
    ids=["large", "workbook", "binary", "text after Ctrl-Z", "cut short"],
)
def test_refusals(read, raw, message):
    with pytest.raises(InputError, match=message):
        read(raw)


def test_paths_that_name_no_file(tmp_path):
    for path, message in [
        (tmp_path / "absent", "no such file"),
        (tmp_path, "folder"),
        (3, "expected a path"),
    ]:
        with pytest.raises(InputError, match=message):
            read_text(path, limit=10)


@given(st.binary(max_size=40))
def test_any_bytes_give_clean_text_or_an_input_error(read, raw):
    try:
        text = read(raw)
    except InputError as error:
        assert "case.toml" in str(error)
    else:
        assert not set(text) & set("\r\x00\x1a\ufeff")
