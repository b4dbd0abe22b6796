"""Results on a disk that fills up, crashes, or is reached through links."""

import errno
import os
import stat
from pathlib import Path

import pytest

from cli_support import LAYER, call, contents, read_summary, run
from leeward.output.writing import write_text

IN_TIME = LAYER + 'checkpoint = 0\n\n[time]\nend = 0.3\nstep = 0.1\nscheme = "crank-nicolson"\ninitial = 0\n'


def test_a_write_keeps_a_link_and_the_mode(tmp_path):
    real, link = tmp_path / "real.csv", tmp_path / "link.csv"
    link.symlink_to("real.csv")
    write_text(link, "old")
    real.chmod(0o640)
    write_text(link, "new")
    assert (link.is_symlink(), real.read_text(), stat.S_IMODE(real.stat().st_mode)) == (True, "new", 0o640)
    assert {*tmp_path.iterdir()} == {real, link}


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe.csv")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    write_text(pipe, "text")
    assert (os.read(reader, 10), pipe.is_fifo()) == (b"text", True)
    os.close(reader)


def test_a_run_keeps_the_links_and_modes_in_its_folder(tmp_path):
    (whole := tmp_path / "whole").mkdir()
    run(whole, IN_TIME)
    run(tmp_path, IN_TIME, "time.end=0.2")
    out, linked = tmp_path / "out", ["checkpoint.npz", "energy.csv", "solution_frames", "summary.json"]
    for name in linked:
        (out / name).rename(tmp_path / name)
        (out / name).symlink_to(f"../{name}")
    (out / "balance.csv").chmod(0o600)
    assert call("run", tmp_path / "case.toml", "--out", out, "--resume").status == 0
    assert all((out / name).is_symlink() for name in linked)
    assert stat.S_IMODE((out / "balance.csv").stat().st_mode) == 0o600
    assert len((tmp_path / "energy.csv").read_text().splitlines()) == 5
    assert contents(tmp_path / "solution_frames").keys() == contents(whole / "out/solution_frames").keys()
    (tmp_path / "solution_frames/mine.vtu").touch()
    run(tmp_path, IN_TIME, "time.end=0.1")
    assert {*contents(tmp_path / "solution_frames")} == {"000000.vtu", "000001.vtu", "mine.vtu"}


def test_all_that_a_checkpoint_refers_to_is_on_the_disk_before_it(tmp_path, monkeypatch):
    synced, frames, replace = set(), [], Path.replace

    def identity(status):
        return status.st_ino, status.st_mtime_ns, status.st_size

    def checked_replace(source, target):
        if Path(target).parts[-2:] == ("unfinished", "checkpoint.npz"):
            files = [file for file in target.parent.rglob("*") if file.name != ".leeward"]
            assert [file for file in files if identity(file.stat()) not in synced] == []
            frames.append(sum(file.suffix == ".vtu" for file in files))
        return replace(source, target)

    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.add(identity(os.fstat(descriptor))))
    monkeypatch.setattr(Path, "replace", checked_replace)
    run(tmp_path, IN_TIME)
    assert frames == [1, 2, 3, 4]


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EDQUOT])
@pytest.mark.slow
def test_a_full_disk_gets_one_message_and_keeps_the_last_checkpoint(tmp_path, monkeypatch, code):
    expected = run(tmp_path, IN_TIME)["points"]
    # Each of the six files that a step writes gets its turn to fail, as NFS does: only when it is flushed.
    for allowed in range(17, 23) if code == errno.ENOSPC else [17]:
        room = iter(range(allowed))

        def fsync(descriptor, room=room):
            if stat.S_ISREG(os.fstat(descriptor).st_mode) and next(room, None) is None:
                raise OSError(code, os.strerror(code))

        arguments = ["run", tmp_path / "case.toml", "--out", tmp_path / str(allowed)]
        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", fsync)
            failed = call(*arguments)
        assert (failed.status, failed.err.count("\n")) == (1, 1)
        assert "no room on the disk" in failed.err
        assert not [*tmp_path.rglob("*.partial")]
        assert "resumed at t = 0." in call(*arguments, "--resume").out
        assert read_summary(arguments[-1])["points"] == pytest.approx(expected, abs=1e-12)
