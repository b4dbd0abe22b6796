"""Compiled code on the file systems of a cluster."""

import errno
import fcntl
import os
import time
from pathlib import Path

import cffi
import pytest

import leeward as lw
from leeward.runtime import cache, compiling, native


def no_locks(*arguments):
    raise OSError(errno.ENOSYS, "Function not implemented")


# NFSv4 turns flock into a POSIX lock, which looks at how the file was opened.
LOCKS = {"local": fcntl.flock, "NFS": fcntl.lockf, "none": no_locks}


def solve_afresh(monkeypatch):
    monkeypatch.setattr(compiling, "_LOADED", {})
    ends = {"left": lw.Value(0), "right": lw.Value(1)}
    return lw.solve(lw.Problem(lw.interval(0, 1, 10), diffusion=0.1, boundary=ends), "supg").at([0.3])[0]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path / "cache")
    return tmp_path / "cache"


@pytest.mark.parametrize("locks", ["NFS", "none"])
def test_a_solve_needs_no_local_locks(monkeypatch, locks):
    monkeypatch.setattr(fcntl, "flock", LOCKS[locks])
    assert solve_afresh(monkeypatch) == pytest.approx(0.3)


def test_a_warm_cache_may_be_read_only(monkeypatch):
    solve_afresh(monkeypatch)
    opened = Path.open

    def read_only(path, mode="r", *arguments, **options):
        if path.is_relative_to(cache.cache_folder()) and set(mode) & set("wax+"):
            raise OSError(errno.EROFS, "Read-only file system")
        return opened(path, mode, *arguments, **options)

    monkeypatch.setattr(Path, "open", read_only)
    monkeypatch.setattr(cache, "_private_folder", lambda: pytest.fail("the cache was not used"))
    assert solve_afresh(monkeypatch) == pytest.approx(0.3)


def test_code_is_compiled_aside_where_no_cache_can_be_made(folder, tmp_path):
    folder.write_text("a file in the way, since root may write to any folder")
    (tmp_path / "twice.c").write_text("int twice(int n) { return 2 * n; }\n")
    assert native.kernels(tmp_path / "twice.c").twice(21) == 42


@pytest.mark.parametrize("error", [OSError(errno.EDQUOT, "Disk quota exceeded"), ImportError("noexec")])
def test_a_cache_that_fails_is_passed_over(folder, error):
    def build(place):
        if place == folder:
            raise error
        return place

    assert cache.in_cache(build).is_dir()


def test_a_compiler_that_fails_gets_one_message(folder):
    def build(place):
        raise cffi.VerificationError("no gcc")

    with pytest.raises(lw.SolveError, match=r"no gcc.*leeward check"):
        cache.in_cache(build)


@pytest.mark.parametrize(
    ("locks", "age", "is_removed"),
    [("local", 0, True), ("NFS", 0, True), ("none", 0, False), ("none", 1e5, True)],
)
def test_a_killed_compile_blocks_nothing_and_a_live_one_is_left_alone(
    folder, monkeypatch, locks, age, is_removed
):
    monkeypatch.setattr(fcntl, "flock", LOCKS[locks])
    folder.mkdir()
    (source := folder / "libffcx_forms_0.c").touch()
    os.utime(source, (time.time() - age,) * 2)

    def build(place):
        if (place / source.name).exists():
            raise TimeoutError
        return place

    assert (cache.in_cache(build) == folder, source.exists()) == (is_removed, not is_removed)
