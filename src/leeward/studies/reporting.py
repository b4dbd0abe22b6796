"""What the studies share: the numbers of a run, progress, and the folder of results."""

import json
import logging
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

from leeward import __version__
from leeward.drawing.graphs import Graph, draw_graphs
from leeward.output.writing import write_text
from leeward.runs.folder import OutputFolder
from leeward.runs.summary import Outcome, strict
from leeward.runtime.errors import InputError, SolveError, shown
from leeward.runtime.parallel import Comm, on_root

FORMAT = 1

type Report = dict[str, Any]
type Out = str | PathLike[str] | None

log = logging.getLogger("leeward")


def numbers_of(outcome: Outcome) -> dict[str, float]:
    """The points and quantities; for a case with none, the extremes and the inflows."""
    if numbers := outcome.readings.latest:
        return numbers
    for species, state in outcome.states.items():
        own = {"min": state.min, "max": state.max} | {
            f"inflow_{n}": v for n, v in state.balance.inflow.items()
        }
        numbers |= {name + f".{species}" * (len(outcome.states) > 1): value for name, value in own.items()}
    return numbers


def unheeded(share: float) -> None:
    """A study reports whole runs, and not the progress of each."""


def gist(note: str) -> str:
    """The same for notes that differ only in their figures."""
    return re.sub(r"[-+]?\d[\d.,]*(e[-+]?\d+)?", "", note)


def report(**entries: Any) -> Report:
    return strict({"format": FORMAT, "version": __version__, **entries})


@contextmanager
def folder_of(comm: Comm, out: Out) -> Iterator[Path | None]:
    """Made and locked before the first solve, so that no work is lost to a folder that cannot be written."""
    if out is None:
        yield None
        return
    if not isinstance(out, str | PathLike):
        raise InputError(f"out is {shown(out)}; expected the path of a folder.")
    folder = OutputFolder(Path(out))
    try:
        on_root(comm, folder.open)
        yield folder.path
    finally:
        folder.close()


def write_report(path: Path, found: Report) -> None:
    write_text(path, json.dumps(found, indent=2, allow_nan=False, default=str) + "\n")


def publish(comm: Comm, stem: Path, found: Report, graphs: Callable[[], Sequence[Graph]]) -> None:
    """Write the report and its picture, and add them to its `files`. Collective."""
    stored, picture = stem.with_suffix(".json"), stem.with_suffix(".png")
    found["files"] = [stored.name, *found.get("files", ())]
    on_root(comm, lambda: write_report(stored, found))
    try:
        if not (drawn := graphs()):
            on_root(comm, lambda: picture.unlink(missing_ok=True))
            return
        draw_graphs(comm, drawn, picture)
        found["files"].append(picture.name)
    except (InputError, SolveError) as error:
        found["notes"].append(f"{error} The other results are complete.")
    on_root(comm, lambda: write_report(stored, found))
