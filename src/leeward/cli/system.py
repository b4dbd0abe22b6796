"""The system libraries that Leeward needs.

`scripts/check_system.py` runs this file before anything is installed, so it uses the standard library alone.
"""

import ctypes
import os
import shlex
import shutil
import sys
import sysconfig
from pathlib import Path
from typing import NamedTuple


class Need(NamedTuple):
    """A file, its use, and the packages that hold it."""

    name: str
    use: str
    debian: str
    fedora: str


LIBRARIES = [
    ("libGL.so.1", "Gmsh and pictures in 3D", "libgl1", "mesa-libGL"),
    ("libEGL.so.1", "pictures in 3D", "libegl1", "libglvnd-egl"),
    ("libEGL_mesa.so.0", "pictures in 3D", "libegl-mesa0 libgl1-mesa-dri", "mesa-libEGL mesa-dri-drivers"),
    ("libOpenGL.so.0", "Gmsh and pictures in 3D", "libopengl0", "libglvnd-opengl"),
    ("libGLU.so.1", "Gmsh", "libglu1-mesa", "mesa-libGLU"),
    ("libX11.so.6", "Gmsh", "libx11-6", "libX11"),
    ("libXcursor.so.1", "Gmsh", "libxcursor1", "libXcursor"),
    ("libXext.so.6", "Gmsh", "libxext6", "libXext"),
    ("libXfixes.so.3", "Gmsh", "libxfixes3", "libXfixes"),
    ("libXft.so.2", "Gmsh", "libxft2", "libXft"),
    ("libXinerama.so.1", "Gmsh", "libxinerama1", "libXinerama"),
    ("libXrender.so.1", "Gmsh", "libxrender1", "libXrender"),
    ("libfontconfig.so.1", "Gmsh", "libfontconfig1", "fontconfig"),
    ("libgomp.so.1", "Gmsh", "libgomp1", "libgomp"),
]


def loads(library: str) -> bool:
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True


def missing() -> list[Need]:
    lacking = [entry for entry in LIBRARIES if sys.platform == "linux" and not loads(entry[0])]
    if Path(sys.prefix, "conda-meta").is_dir():  # Conda's packages bring all but the graphics driver.
        lacking = [entry for entry in lacking if entry[0] == "libEGL_mesa.so.0"]
    if loads("libEGL_nvidia.so.0"):
        lacking = [entry for entry in lacking if entry[0] != "libEGL_mesa.so.0"]
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")[0]
    if not shutil.which(compiler):
        lacking.append((f"the C compiler {compiler}", "compiling forms", "build-essential", "gcc"))
    if not Path(sysconfig.get_path("include"), "Python.h").exists():
        python = f"python{sysconfig.get_python_version()}"
        lacking.append(("Python.h", "compiling forms", f"{python}-dev", f"{python}-devel"))
    return [Need(*entry) for entry in lacking]


def advice(lacking: list[Need]) -> list[str]:
    if not lacking:
        return []
    return [
        *(f"Missing {need.name}, needed for {need.use}." for need in lacking),
        f"Debian, Ubuntu: sudo apt-get install {' '.join(need.debian for need in lacking)}",
        f"Fedora:         sudo dnf install {' '.join(need.fedora for need in lacking)}",
    ]
