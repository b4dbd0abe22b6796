"""Leeward as users get it: installed outside the checkout, from a wheel and from a git URL; and by make."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib

import pytest

from support import ROOT


def command(*arguments, **options):
    done = subprocess.run(list(map(str, arguments)), capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The present sources as a repository of their own, so that this works in an unpacked archive too."""
    path = tmp_path_factory.mktemp("repository")
    for name in ("src", "meshes"):
        shutil.copytree(ROOT / name, path / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, path)
    git = ["git", "-C", path, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Add the sources"]):
        command(*git, *step)
    return path


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_init_and_run_work_when_installed(repository, tmp_path, route):
    source, site = f"git+{repository.as_uri()}", tmp_path / "site"
    if route == "wheel":
        command(sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, repository)
        (source,) = tmp_path.glob("*.whl")
    offline = ["--no-deps", "--no-build-isolation", "--no-index", "--no-compile"]
    command(sys.executable, "-m", "pip", "install", *offline, "--target", site, source)

    def shipped(package):
        return {f.relative_to(package) for f in package.rglob("*.*") if "__pycache__" not in f.parts}

    assert shipped(site / "leeward") >= shipped(repository / "src/leeward")
    assert {".c", ".msh", ".toml", ".typed"} <= {file.suffix for file in shipped(site / "leeward")}

    options = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(site)}}
    assert str(site) in command(sys.executable, "-c", "import leeward; print(leeward.__file__)", **options)
    command(site / "bin/leeward", "init", **options)
    command(site / "bin/leeward", "run", "case.toml", **options)
    summary = json.loads((tmp_path / "out/case/summary.json").read_text())
    assert -1e-9 <= summary["min"] < summary["points"][1] < summary["points"][0] < summary["max"] <= 1 + 1e-9
    assert "solution.png" in summary["files"]


def test_conda_brings_every_dependency():
    """Or pip would put a wheel with libraries of its own beside conda's."""
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    listed = re.findall(r"- (?:python-)?(.*)", (ROOT / "environment.yml").read_text().replace("-base", ""))
    # conda-forge has no mmgpy, and its own Mmg needs another Scotch than its DOLFINx.
    assert {each.lower() for each in needed} - set(listed) == {"mmgpy>=0.17,<0.18"}


@pytest.mark.parametrize(
    ("folder", "holds", "asked", "words"),
    [
        ("env", None, "", "micromamba create .* --override-channels --channel conda-forge .*fenics-dolfinx"),
        ("env", "conda-meta/history", "", "micromamba install"),
        ("env", None, "wheel", "expected Python 3.12|wheel is for Linux"),
        ("env", "pyvenv.cfg", "", "expected Python 3.12|wheel is for Linux"),
        ("an env", None, "", "expected Python 3.12|wheel is for Linux"),
        ("env", "conda-meta/history", "wheel", "holds the conda stack"),
        ("env", None, "whee", "accepted: conda, wheel"),
    ],
)
def test_make_chooses_its_stack(tmp_path, folder, holds, asked, words):
    """Stand-ins for the installers fail at once, each in its own words."""
    for name in ("micromamba", "python", "python3"):
        (tmp_path / name).write_text(f'#!/bin/sh\necho {name} "$@" >&2\nexit 1\n')
        (tmp_path / name).chmod(0o755)
    if holds:
        (tmp_path / folder / holds).parent.mkdir(parents=True)
        (tmp_path / folder / holds).touch()
    env = {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}", "PYTHON": "python"}
    make = ["make", "-C", ROOT, "demo", f"STACK={asked}", f"VENV={tmp_path / folder}"]
    done = subprocess.run(make, env=env, capture_output=True, text=True, timeout=60)
    assert done.returncode != 0 and re.search(words, done.stderr), done.stderr
