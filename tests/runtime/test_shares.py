"""Arrays and files in shares are the same as on one rank."""

import resource
import zipfile
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest

import leeward as lw
from leeward.runtime.shares import files
from leeward.runtime.shares.archive import read_rows, write_archive
from leeward.runtime.shares.routes import Sorting, fetch, in_turns, sorted_keys
from support import on_ranks


def joined(rows):
    return np.concatenate(MPI.COMM_WORLD.allgather(rows))


def check_routes():
    comm = MPI.COMM_WORLD
    for seed in range(40):
        random = np.random.default_rng([seed, comm.rank])
        count = random.integers(2) * random.integers(3000 if seed % 2 else 5)
        keys = [random.integers(-9, 9, count), random.integers(2 ** (1 + 3 * (seed % 21)), size=count)]
        keys[0] = keys[0] / 3 if seed % 3 else keys[0]
        order, rows = Sorting(comm, *keys), random.random((count, 2))
        expected = np.lexsort([joined(key) for key in keys[::-1]])
        assert np.array_equal(joined(order.there(rows)), joined(rows)[expected])
        assert np.array_equal(joined(order.places()), np.argsort(expected))
        assert np.array_equal(order.back(order.there(rows)), rows)
        assert np.array_equal(joined(sorted_keys(comm, keys[1])), np.sort(joined(keys[1])))
        wanted = random.integers(len(expected) or 1, size=(seed * bool(len(expected)), 3))
        assert np.array_equal(fetch(comm, rows, wanted), joined(rows)[wanted])
        blocks = np.split(rows, np.sort(random.integers(count + 1, size=3)))
        route, turn = in_turns(comm, list(map(len, blocks)))
        share = route.there(rows)[turn]
        assert np.array_equal(joined(share), np.concatenate(list(map(joined, blocks))))
        assert abs(len(share) - len(expected) / comm.size) < 1


def test_routes_on_one_rank():
    check_routes()


def test_routes_agree_with_numpy_on_the_whole_array():
    on_ranks(3, check_routes, timeout=120)


def check_archive(folder):
    comm, path, damage = MPI.COMM_WORLD, Path(folder) / "a.npz", lw.InputError("damaged")
    tables = list(np.random.default_rng(comm.rank).random((2, 700 * comm.rank, 3)))
    expected = np.array(list(map(joined, tables)))
    for files.SMALL_FILE in (0, 10**9):
        write_archive(comm, path, {"head": np.arange(5)}, {"values": tables})
        with zipfile.ZipFile(path) as archive:
            assert archive.testzip() is None
        with np.load(path) as stored:
            assert np.array_equal(stored["values"], expected) and stored["head"].tolist() == [0, 1, 2, 3, 4]
        for change in ("none", "a bit", "compressed"):
            comm.barrier()
            if comm.rank == 0 and change == "a bit":
                data = bytearray(path.read_bytes())
                data[len(data) // 3] ^= 1
                path.write_bytes(data)
            if comm.rank == 0 and change == "compressed":
                np.savez_compressed(path, values=expected)
            comm.barrier()
            if change == "a bit":
                with pytest.raises(lw.InputError, match="damaged"):
                    read_rows(comm, path, "values", expected.shape, damage)
            else:
                found = read_rows(comm, path, "values", expected.shape, damage)
                assert np.array_equal(list(map(joined, found)), expected)
    files.SMALL_FILE = 0
    with pytest.raises(lw.InputError, match="cannot be written"):
        files.write_in_shares(comm, path / "below a file", [b"abc"])
    assert [file.name for file in path.parent.iterdir()] == ["a.npz"]


def test_numpy_reads_an_archive_that_all_ranks_wrote(tmp_path):
    on_ranks(3, check_archive, tmp_path, timeout=120)


def plume():
    domain = lw.rectangle((0, 0), (2, 1), (14, 9), shape="triangle", periodic="x")
    return lw.Problem(domain, velocity=(1, 0.2), diffusion=0.05, boundary={"bottom": lw.Value(0)})


def write_in_shares(folder):
    files.SMALL_FILE, folder = 0, Path(folder)
    run = lw.evolve(plume(), initial="sin(pi*x)*y", end=0.2, step=0.1)
    first = next(run)
    for name in ("u.csv", "u.vtu"):
        first.save(folder / name)
    next(run)
    run.save(folder / "state.npz")


def resumed(folder):
    files.SMALL_FILE, options = 0, {"checkpoint": Path(folder) / "state.npz", "resume": True}
    return lw.evolve(plume(), initial="sin(pi*x)*y", end=0.2, step=0.1, **options).run().at([[0.7, 0.6]])


def test_files_from_every_rank_are_those_of_one(tmp_path, monkeypatch):
    import meshio
    import pyvista

    monkeypatch.setattr(files, "SMALL_FILE", 0)
    (tmp_path / "3").mkdir()
    on_ranks(3, write_in_shares, tmp_path / "3", timeout=120)
    write_in_shares(tmp_path)
    assert (tmp_path / "3/u.csv").read_bytes() == (tmp_path / "u.csv").read_bytes()
    one, three = (pyvista.read(tmp_path / name) for name in ("u.vtu", "3/u.vtu"))
    assert np.array_equal(one.points, three.points) and np.array_equal(one["u"], three["u"])
    assert sorted(one.cells.reshape(-1, 4).tolist()) == sorted(three.cells.reshape(-1, 4).tolist())
    assert np.array_equal(meshio.read(tmp_path / "3/u.vtu").point_data["u"], one["u"])
    direct = lw.evolve(plume(), initial="sin(pi*x)*y", end=0.2, step=0.1).run().at([[0.7, 0.6]])
    assert on_ranks(2, resumed, tmp_path / "3", timeout=120) == pytest.approx(direct, abs=1e-9)


def check_failing_write(folder):
    """The last rank may write only half of its share, as on a disk that fills up meanwhile."""
    comm, path, files.SMALL_FILE = MPI.COMM_WORLD, Path(folder) / "kept", 0
    files.write_in_shares(comm, path, [b"old"])
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    if comm.rank == 2:
        resource.setrlimit(resource.RLIMIT_FSIZE, (250_000, limits[1]))
    with pytest.raises(lw.InputError, match="cannot be written by rank 2"):
        files.write_in_shares(comm, path, [b"x" * 100_000])
    resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    comm.barrier()
    assert path.read_bytes() == b"old" * 3 and list(path.parent.iterdir()) == [path]


def test_a_write_that_fails_partway_on_one_rank_keeps_the_old_file(tmp_path):
    on_ranks(3, check_failing_write, tmp_path, timeout=60)
