#!/usr/bin/env bash
# Usage: [STACK=conda|wheel] [VENV=FOLDER] in-environment.sh base|test|docs COMMAND...
# Run COMMAND with Leeward and that extra installed, installing them first if need be.
set -euo pipefail
cd "$(dirname "$0")/.."
extra=$1
wanted=${extra#base}
shift
asked=${STACK:-}
venv=${VENV:-.venv}
[[ $venv == /* ]] || venv=$PWD/$venv

fail() {
    echo "$*" >&2
    exit 1
}

# Prints the interpreter's path only if it has DOLFINx and is not this checkout's own environment.
active_python() {
    "$1" - "$venv" 2>/dev/null <<'PYTHON'
import importlib.util, os, sys
if not importlib.util.find_spec("dolfinx") or os.path.realpath(sys.prefix) == os.path.realpath(sys.argv[1]):
    sys.exit(1)
print(sys.executable)
PYTHON
}

# In a shell that is set up for them these are functions, and the variables name the programs.
find_conda() {
    for name in micromamba "${MAMBA_EXE:-}" mamba conda "${CONDA_EXE:-}"; do
        type -P "$name" && return
    done
}

install_active() {
    "$python" - <<'PYTHON'
import sys
from mpi4py import MPI
import dolfinx
if sys.version_info < (3, 12) or not dolfinx.__version__.startswith("0.11."):
    sys.exit(f"{sys.executable} is Python {sys.version.split()[0]} with DOLFINx {dolfinx.__version__}; Leeward needs "
             "Python 3.12 or later with DOLFINx 0.11. Deactivate this environment, and make will set up .venv.")
PYTHON
    install_beside_dolfinx
}

install_beside_dolfinx() {
    # Only the tools whose verdict depends on their version. Other pins would replace what DOLFINx was built against.
    grep -E '^(hypothesis|mypy|ruff)==' constraints.txt >"$notes/pins.txt"
    local request=(--quiet --constraint "$notes/pins.txt" --editable ".${wanted:+[$wanted]}")
    if "$python" -m pip --version >/dev/null 2>&1 || ! command -v uv >/dev/null; then
        "$python" -m pip install --root-user-action ignore "${request[@]}"
    else
        uv pip install --python "$python" "${request[@]}"
    fi
}

install_conda() {
    [[ $venv != *" "* ]] || fail "A conda environment cannot compile in $venv, whose path has a space. Name another VENV."
    # Its compiler and mpirun hold the path at which they were installed.
    [[ ! -f $notes/place || $(<"$notes/place") -ef $venv ]] ||
        fail "$venv was made in another place, and a conda environment cannot move. Delete it, and make starts anew."
    local conda action=create
    if ! cmp -s environment.yml "$notes/environment.yml" && conda=$(find_conda); then
        [[ -d $venv/conda-meta ]] && action=install
        echo "Fetching DOLFINx from conda-forge with $conda; it takes 4 GB" >&2
        # As arguments, since each of the three treats the file's channels in its own way.
        sed -n '/^dependencies:/,$s/^  - //p' environment.yml |
            xargs "$conda" $action --yes --quiet --prefix "$venv" --override-channels --channel conda-forge
        cp environment.yml "$notes"
    fi
    [[ -x $python ]] || fail "Found no micromamba, mamba or conda. Install one, or use the wheel: make STACK=wheel"
    echo "$venv" >"$notes/place"
    # A conda environment has no activation scripts of its own. Those of a virtual environment serve.
    "$python" -c 'import sys, venv; (b := venv.EnvBuilder()).setup_scripts(b.ensure_directories(sys.prefix))'
    install_beside_dolfinx
}

install_wheel() {
    [[ $(uname -sm) == "Linux x86_64" ]] ||
        fail "The DOLFINx wheel is for Linux x86-64, and this is $(uname -sm). Install micromamba, mamba or conda."
    if ! "$python" -c "import pip" 2>/dev/null && [[ ! -x $venv/bin/uv ]]; then
        base=$(bash scripts/find-python.sh)
        "$base" -m venv "$venv"
    fi
    [[ -x $venv/bin/uv ]] || "$python" -m pip install --quiet --disable-pip-version-check -c constraints.txt uv
    local request=(--quiet --constraint constraints.txt --editable ".[binary${wanted:+,$wanted}]")
    # Without bytecode, every rank would compile each module at its first import.
    if ! "$venv/bin/uv" pip install --python "$python" --compile-bytecode "${request[@]}"; then
        echo "Trying pip, since uv does not read pip's index and certificate settings." >&2
        "$python" -m pip install "${request[@]}"
    fi
}

[[ $asked =~ ^(conda|wheel)?$ ]] || fail "STACK is $asked; accepted: conda, wheel."
if [[ -z $asked ]] && python=$(active_python python || active_python python3); then
    stack=active
    notes=build
    mkdir -p "$notes"
else
    python=$venv/bin/python
    notes=$venv
    if [[ -d $venv/conda-meta ]]; then
        stack=conda
    elif [[ -f $venv/pyvenv.cfg ]]; then
        stack=wheel
    elif [[ $venv != *" "* ]] && find_conda >/dev/null; then
        stack=${asked:-conda}
    else
        stack=${asked:-wheel}
    fi
    [[ ${asked:-$stack} == "$stack" ]] ||
        fail "$venv holds the $stack stack. Delete it, or name another folder: make STACK=$asked VENV=.venv-$asked"
fi

# Contents, not dates, so that switching branches costs nothing. The path notices a moved checkout.
state="$PWD $python $(cat pyproject.toml constraints.txt environment.yml | cksum)"
if ! grep -qsxF "$state" "$notes"/setup/${wanted:-*} || [[ ! -x $python ]]; then
    echo "Installing Leeward${wanted:+ with [$wanted]} for $python" >&2
    install_$stack
    mkdir -p "$notes/setup"
    echo "$state" >"$notes/setup/$extra"
fi

PATH="$(dirname "$python"):$PATH"
# A warning only: solving on built-in meshes needs none of the graphics libraries.
[[ $stack == active ]] || "$python" scripts/check_system.py || true
exec "$@"
