"""Files that are refused, each with its cause."""

import subprocess
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st
from meshing.samples import GROUPS, SQUARES, meshed, written

import leeward as lw
from leeward.meshing import build
from leeward.meshing.files import formats as files
from leeward.meshing.files import geo

SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]


@pytest.mark.parametrize(
    ("points", "elements", "cause"),
    [
        ([(0, 0), (1, 0), (0, 1, 0.1)], [(2, 1, 1, 2, 3)], "not flat"),
        (SQUARE, [(4, 1, 1, 2, 3, 4)], "degenerate"),
        ([*SQUARE[:3], (0, 0, 1), (0, 1, 1)], [(4, 1, 1, 2, 3, 4), (4, 1, 2, 1, 3, 5)], "overlap"),
        ([(0, 0), (0.1, 0.3), (0.3, 0.9)], [(2, 1, 1, 2, 3)], r"degenerate.*\(0.133333, 0.4\)"),
        ([(0, 0), (1, 0), (1, 0)], [(1, 1, 1, 2), (1, 1, 2, 3)], "degenerate"),
        (SQUARE, [(3, 1, 1, 3, 2, 4)], "degenerate"),
        ([(0, 0), (1, 0), (0, 1), (0.5, 0.9), (0.5, 0.5), (0, 0.5)], [(9, 1, 1, 2, 3, 4, 5, 6)], "folded"),
        (SQUARE, [(2, 1, 1, 2, 3), (2, 1, 1, 2, 4)], "overlap"),
        ([(0, 0), (1, 0), (0, "nan")], [(2, 1, 1, 2, 3)], "not finite"),
        (SQUARE, [(2, 1, 1, 2, 5)], "node that is not listed"),
        (SQUARE, [(2, 1, 1, 2, 0)], "node that is not listed"),
        (SQUARE, [(21, 1, *[1] * 10)], "order 1 or 2"),
        (SQUARE, [(15, 1, 1)], "no cells"),
    ],
)
def test_invalid_meshes(tmp_path, points, elements, cause):
    with pytest.raises(lw.InputError, match=f"a.msh.*{cause}"):
        lw.read_mesh(written(tmp_path / "a.msh", points, elements))


def test_very_thin_cells_are_not_degenerate(tmp_path):
    path = written(tmp_path / "a.msh", [(0, 1), (1, 1), (0, 1 - 1e-12)], [(2, 1, 1, 2, 3)])
    assert lw.read_mesh(path).global_cells == 1


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.msh", "", "not a Gmsh mesh"),
        ("a.msh", "$MeshFormat\n4 0 8\n$EndMeshFormat\n", "expected 2.2 or 4.1"),
        ("a.msh", "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n", "no .Nodes"),
        ("a.stl", "", "expected .msh, .geo, .xdmf, .vtu"),
        ("a.xdmf", "<Xdmf><Domain>", "not XDMF"),
        (
            "a.xdmf",
            "<Grid><Topology/><Geometry>"
            '<DataItem Dimensions="3" Format="HDF">a.h5:/x</DataItem></Geometry></Grid>',
            "a.h5' does not exist",
        ),
        ("a.geo", "\nPoint(1) = {0, 0;", "a.geo', line 2"),
        ("a.geo", 'Include "a.geo";', "includes itself"),
        ("a.geo", 'Include "b.geo";', "b.geo' does not exist"),
    ],
)
def test_unusable_files(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(lw.InputError, match=cause):
        lw.read_mesh(tmp_path / name)


def test_missing_file_and_limits(tmp_path, monkeypatch):
    path = written(tmp_path / "duct.msh", SQUARE, [(3, 1, 1, 2, 3, 4)])
    with pytest.raises(lw.InputError, match=r"does not exist. Did you mean 'duct\.msh'"):
        lw.read_mesh(tmp_path / "dcut.msh")
    monkeypatch.setattr(build, "memory_of", lambda comm: 1000)
    with pytest.raises(lw.InputError, match="too large for the memory"):
        lw.read_mesh(path)
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 10)
    with pytest.raises(lw.InputError, match="the limit is"):
        lw.read_mesh(path)


@pytest.mark.parametrize("name", ["a.geo", "a.msh", "outer.geo"])
@pytest.mark.parametrize(
    "command",
    [
        'SystemCall "echo";',
        '/* a */ System "echo";',
        'NonBlockingSystemCall "echo";',
        "Field[1] = ExternalProcess;",
        'Merge "other.geo";',
        'Include StrCat("other", ".geo");',
        'S2N["Exit"] "";',
        'Printf("a") > "out.txt";',
        'name = "EndIf";',
    ],
)
def test_scripts_that_do_more_than_geometry_never_reach_gmsh(tmp_path, monkeypatch, name, command):
    monkeypatch.setattr(subprocess, "run", lambda *_, **__: pytest.fail("Gmsh was started"))
    (tmp_path / "outer.geo").write_text('Include "a.geo";')
    for suffix in ("geo", "msh"):
        (tmp_path / f"a.{suffix}").write_text(SQUARES + command)
    with pytest.raises(lw.InputError, match=r"only describe geometry|not a Gmsh mesh"):
        lw.read_mesh(tmp_path / name)


def test_a_script_has_a_time_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(geo, "MAX_SECONDS", 0.5)
    (tmp_path / "a.geo").write_text("For i In {1:1e15}\nEndFor\n")
    with pytest.raises(lw.InputError, match="did not finish"):
        lw.read_mesh(tmp_path / "a.geo")


def test_a_missing_system_library_is_named(tmp_path, monkeypatch):
    (tmp_path / "gmsh.py").write_text("raise OSError('libGLU.so.1: cannot open shared object file')")
    (tmp_path / "a.geo").write_text(SQUARES)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with pytest.raises(lw.InputError, match=r"libGLU.*apt-get install"):
        lw.read_mesh(tmp_path / "a.geo")


@pytest.fixture(scope="module", params=[(2.2, False), (2.2, True), (4.1, False), (4.1, True)])
def sound(request, tmp_path_factory):
    return meshed(tmp_path_factory.mktemp("sound") / "a.msh", SQUARES + GROUPS, *request.param)


@given(share=st.floats(0, 0.999))
def test_a_file_cut_anywhere_is_refused(sound, share):
    data, cut = sound.read_bytes(), sound.with_stem("cut")
    cut.write_bytes(data[: int(share * (len(data) - 1))])
    with pytest.raises(lw.InputError):
        lw.read_mesh(cut)


@pytest.mark.filterwarnings("error")
@given(
    share=st.floats(0, 0.999), noise=st.binary(min_size=1, max_size=4) | st.sampled_from([b"9", b"-", b" "])
)
def test_a_damaged_file_gives_a_mesh_or_an_input_error(sound, share, noise):
    data, damaged = sound.read_bytes(), sound.with_stem("damaged")
    at = int(share * len(data))
    damaged.write_bytes(data[:at] + noise + data[at + len(noise) :])
    with suppress(lw.InputError):
        assert lw.read_mesh(damaged).dim == 2
