"""The benchmarks that are case files, in `verification/cases`."""

from collections.abc import Mapping
from importlib.resources import as_file, files

import numpy as np

from leeward.case.case import Case, read_case
from leeward.runs.run import solve_case
from leeward.runs.summary import Outcome
from leeward.runtime.parallel import Floats
from leeward.verification.check import Check, within_percent


def case_of(name: str, *changes: str) -> Case:
    """With the changes of `--set`. Collective."""
    with as_file(files("leeward.verification") / "cases") as folder:
        return read_case(folder / f"{name}.toml", changes)


def solved(name: str, *changes: str) -> Outcome:
    return solve_case(case_of(name, *changes), follow=True)


def quantities(
    outcome: Outcome, label: str, published: Mapping[str, str], percent: float = 0.5
) -> list[Check]:
    computed = outcome.summary["quantities"]
    return [
        within_percent(f"{label}{name}", value, computed[name], percent) for name, value in published.items()
    ]


def zeros(x: Floats, values: Floats) -> Floats:
    """Where samples change their sign."""
    before = np.flatnonzero(values[:-1] * values[1:] < 0)
    return np.asarray(x[before] - values[before] * np.diff(x)[before] / np.diff(values)[before])
