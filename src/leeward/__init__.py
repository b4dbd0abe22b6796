"""Convection-diffusion-reaction problems on FEniCSx. The names in `__all__` are the public interface."""

from importlib import import_module
from typing import Any

from leeward.runtime import start as _start

__version__ = "0.1.0"

_start.prepare_process()

# Loaded on first use, so that `leeward --help` does not wait for DOLFINx.
_PUBLIC = {
    "runtime.errors": ["InputError", "SolveError"],
    "meshing.domain": ["Domain"],
    "meshing.grids.built_in": ["box", "grid", "interval", "rectangle"],
    "meshing.grids.spacing": ["graded_nodes", "shishkin_nodes"],
    "meshing.files.formats": ["read_mesh"],
    "meshing.tagged": ["from_dolfinx"],
    "problem.problem": ["Problem"],
    "problem.conditions": ["Flux", "Inflow", "TotalFlux", "Transfer", "Value"],
    "problem.joints.interfaces": ["Interface"],
    "coefficients.dispersion": ["Dispersion"],
    "flows.kinds": ["Darcy", "Laminar", "Stokes", "Well"],
    "data.formats": ["read_field"],
    "methods.base": ["Method"],
    "methods.galerkin": ["Galerkin"],
    "methods.supg": ["SUPG"],
    "methods.gls": ["GLS"],
    "methods.least_squares": ["LeastSquares"],
    "methods.sucpg": ["SUCPG"],
    "methods.drd": ["DRD"],
    "methods.sensitized": ["Sensitized"],
    "methods.sheu": ["Sheu"],
    "bounds.afc": ["AFC"],
    "solution": ["Solution", "plot"],
    "system": ["System"],
    "mixture": ["Mixture"],
    "results.balance": ["Balance"],
    "steady.solve": ["solve"],
    "transient.evolve": ["evolve"],
    "transient.evolution": ["Evolution"],
    "runs.history": ["History", "record"],
    "studies.convergence": ["converge"],
    "studies.sweeping": ["sweep"],
    "studies.fitting": ["fit"],
    "transient.stability.amplification": ["amplification"],
}
_PUBLIC_MODULES = {"cell": "stabilisation.cell", "exact": "verification.exact"}
_HOME = {name: module for module, names in _PUBLIC.items() for name in names}

__all__ = sorted([*_HOME, *_PUBLIC_MODULES])


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'leeward' has no attribute {name!r}")
    if name not in (*_PUBLIC["runtime.errors"], "exact"):
        _start.require_dolfinx()
    if name in _PUBLIC_MODULES:
        return import_module(f"leeward.{_PUBLIC_MODULES[name]}")
    globals()[name] = getattr(import_module(f"leeward.{_HOME[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
