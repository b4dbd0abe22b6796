"""The built-in linear methods by name, and the user's own from a file."""

import inspect
import runpy
import traceback
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from leeward.methods.base import Method
from leeward.methods.drd import DRD
from leeward.methods.galerkin import Galerkin
from leeward.methods.gls import GLS
from leeward.methods.least_squares import LeastSquares
from leeward.methods.sensitized import Sensitized
from leeward.methods.sheu import Sheu
from leeward.methods.sucpg import SUCPG
from leeward.methods.supg import SUPG
from leeward.runtime.errors import InputError, choose, concerning, shown, unknown
from leeward.runtime.text import read_text

LINEAR: dict[str, type[Method]] = {
    method.name: method for method in [Galerkin, SUPG, GLS, LeastSquares, SUCPG, DRD, Sensitized, Sheu]
}

type MethodChoice = Method | str | PathLike[str]


def construct(given: MethodChoice, named: Mapping[str, type[Method]], options: dict[str, Any]) -> Method:
    """An instance stands for itself; one of the `named` or a form file's path gets these options."""
    if isinstance(given, Method):
        return given
    if not isinstance(given, str | PathLike):
        raise InputError(f"method is {shown(given)}; expected a name, a Method or the path of a form file.")
    if str(given).lower().endswith(".py"):
        return _with_options(_defined_in(Path(given)), options)
    return _with_options(named[choose("method", given, named)], options)


def _with_options(kind: type[Method], options: dict[str, Any]) -> Method:
    parameters = inspect.signature(kind).parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        for option in options.keys() - parameters.keys():
            with concerning(option):
                raise unknown(f"option of the method {kind.name}:", option, parameters)
    return kind(**options)


def _defined_in(path: Path) -> type[Method]:
    """The file's `method`, or else the one subclass of Method that it defines."""
    read_text(path, limit=10_000_000)
    try:
        names = runpy.run_path(str(path), run_name=path.stem)
    except InputError:
        raise
    except Exception as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)
        ]
        place = f", line {lines[-1]}" if lines else ""
        raise InputError(f"the form file {path}{place} raised {type(error).__name__}: {error}") from error
    own = [
        value
        for name, value in names.items()
        if isinstance(value, type)
        and issubclass(value, Method)
        and (name == "method" or value.__module__ == path.stem)
    ]
    chosen = [names["method"]] if any(names.get("method") is kind for kind in own) else own
    if len(chosen) != 1:
        raise InputError(
            f"the form file {path} defines {len(chosen)} subclasses of leeward.Method; "
            "expected one, or `method = TheClass` to pick it."
        )
    return chosen[0]
