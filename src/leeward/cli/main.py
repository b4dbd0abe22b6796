"""The `leeward` command. Each subcommand is a module, imported only when it is run."""

import argparse
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn

from leeward import __version__
from leeward.cli.status import guarded
from leeward.cli.terminal import say
from leeward.runtime.errors import InputError, unknown
from leeward.runtime.start import require_dolfinx

_COMMANDS = {
    "run": "solve a case file; works under mpirun too",
    "init": "write a commented case file to start from",
    "methods": "list the methods and time schemes",
    "compare": "solve a case with several methods: one table, one picture",
    "converge": "solve a case on finer and finer meshes: the error of each number",
    "sweep": "solve a case for every combination of some values",
    "fit": "find the constants that best give measured data",
    "mesh": "list the names and sizes in a mesh file",
    "verify": "recompute the published benchmarks",
    "check": "say what this installation has and lacks",
}
_STUDIES = ("converge", "sweep", "fit")


class _CommandParser(argparse.ArgumentParser):
    """Speaks once however many ranks there are."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")

    def _print_message(self, message: str, file: Any = None) -> None:
        say(message.rstrip())

    def _check_value(self, action: argparse.Action, value: Any) -> None:
        if action.choices is not None and value not in action.choices:
            raise unknown("command", value, action.choices)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 0 done, 1 failed, 2 bad input."""
    return guarded(lambda: _dispatch(arguments))


def _dispatch(arguments: Sequence[str] | None) -> None:
    try:
        options = vars(_parser().parse_args(arguments))
    except SystemExit:
        return  # It has printed the help or the version.
    command = options.pop("command")
    if command is None:
        raise InputError(f"no command came; expected one of {', '.join(_COMMANDS)}. See `leeward --help`.")
    if command not in ("init", "check"):
        try:
            require_dolfinx()
        except ImportError as error:
            raise InputError(str(error)) from None
        if arguments is None:
            # The process is the command's own, and no host program's.
            from leeward.runtime.memory import allow_heap_tuning

            allow_heap_tuning()
    if "out" in options:
        options["out"] = options["out"] or Path("out", options["path"].stem)
    module = import_module(f"leeward.cli.{'studies' if command in _STUDIES else command}")
    getattr(module, command)(**options)


def _parser() -> _CommandParser:
    parser = _CommandParser(
        prog="leeward",
        description="Solve convection-diffusion-reaction problems in 1D, 2D and 3D.",
        epilog="Start with `leeward init` and `leeward run case.toml`. "
        "Exit status: 0 done, 1 the solve or a verification failed, 2 bad input.",
    )
    parser.add_argument("--version", action="version", version=f"leeward {__version__}")
    group = parser.add_subparsers(dest="command", metavar="COMMAND")
    commands = {name: group.add_parser(name, help=text, description=text) for name, text in _COMMANDS.items()}
    for name in ("run", "compare", *_STUDIES):
        add = commands[name].add_argument
        add("path", type=Path, metavar="CASE.toml", help="the case file")
        add("--out", type=Path, metavar="DIR", help="the folder for the results (default: out/CASE)")
        add(
            "--set",
            action="append",
            default=[],
            dest="changes",
            metavar="KEY=VALUE",
            help="change an entry of the case, as in method.name=supg; may be repeated",
        )
    commands["run"].add_argument("--resume", action="store_true", help="go on from the checkpoint in DIR")
    commands["compare"].add_argument(
        "--methods",
        required=True,
        metavar="A,B,...",
        help="names or form files; in a time-dependent case also METHOD:SCHEME",
    )
    commands["converge"].add_argument(
        "--levels", type=int, metavar="N", help="the number of meshes (default: 3, or 2 for some large cases)"
    )
    add = commands["sweep"].add_argument
    add(
        "--vary",
        action="append",
        required=True,
        metavar="KEY=A,B,...",
        help="an entry and its values, as in constants.U=0.01,0.02; several give every combination",
    )
    add("--resume", action="store_true", help="keep the runs in DIR that succeeded")
    add = commands["fit"].add_argument
    add(
        "--data",
        type=Path,
        required=True,
        metavar="FILE",
        help="a table: t, and points or quantities by name",
    )
    add("--vary", action="append", required=True, metavar="A,B,...", help="the constants to find")
    commands["init"].add_argument(
        "example",
        nargs="?",
        metavar="EXAMPLE",
        help="plume (the default), layer, pulse, groundwater, well, pipe, heat-sink, mixer or reactor",
    )
    commands["mesh"].add_argument("path", type=Path, metavar="FILE", help="a mesh file, such as .msh or .geo")
    commands["verify"].add_argument("names", nargs="*", metavar="NAME", help="benchmarks (default: all)")
    commands["verify"].add_argument("--list", action="store_true", dest="listing", help="only name them")
    return parser
