"""What the studies share: the numbers of a run, progress, and the folder of results."""

import logging
import math
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from os import PathLike

from leeward.case.output import point_name
from leeward.drawing.graphs import Graph, draw_graphs
from leeward.runs.folder import OutputFolder
from leeward.runs.summary import Outcome, Report
from leeward.runtime.parallel import Comm

type Out = str | PathLike[str] | None

log = logging.getLogger("leeward")


def numbers_of(outcome: Outcome) -> dict[str, float]:
    """The points and quantities; for a case with none, the extremes and the inflows."""
    if numbers := outcome.readings.latest:
        # A species has no value at a point where it does not exist.
        points = {name for names in outcome.readings.points.values() for name in names}
        return {name: value for name, value in numbers.items() if not (name in points and math.isnan(value))}
    for species, state in outcome.states.items():
        own = {"min": state.min, "max": state.max} | {
            f"inflow_{n}": v for n, v in state.balance.inflow.items()
        }
        numbers |= {point_name(name, species, outcome.states): value for name, value in own.items()}
    return numbers


def folder_of(out: Out, command: str) -> AbstractContextManager[OutputFolder | None]:
    return nullcontext() if out is None else OutputFolder(out, command)


def deliver(comm: Comm, folder: OutputFolder, found: Report, graphs: Sequence[Graph]) -> None:
    """Publish the report and its picture, and add them to its `files`. Collective."""
    found["files"] = [folder.report, *found.get("files", ())]
    names = [folder.report.replace(".json", ".png")] * bool(graphs)
    folder.deliver(found, dict.fromkeys(names, lambda path: draw_graphs(comm, graphs, path)))
