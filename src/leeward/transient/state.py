"""Where a run stands. It is what a checkpoint stores."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from leeward.bounds.principle import Bounds
from leeward.runtime.parallel import Comm, Floats, total
from leeward.transient.control.pace import Pace
from leeward.transient.guard import Envelope
from leeward.transient.stepping.step import Rest, TimeLevel


@dataclass
class State:
    """The fields, the time, the totals and the step control.

    Attributes:
        past: The levels that the next step builds on, with the newest last.
        amounts: This rank's part of the ledgers' rates, integrated since the start.
        first_contents: This rank's amount of each species at the start.
        ranges: The least and the greatest value of each so far.
        envelopes: What the data has explained of each.
        pace: The step control.
        steps: The steps so far.
    """

    past: list[TimeLevel]
    amounts: Floats
    first_contents: Floats
    ranges: list[Bounds]
    envelopes: list[Envelope]
    pace: Pace
    steps: int = 0
    extra: dict[str, Any] = field(default_factory=dict)

    def saved(self, comm: Comm) -> tuple[dict[str, Any], list[Floats]]:
        """A checkpoint's header and arrays. Collective."""
        last, contents = self.past[-1], total(comm, self.first_contents).tolist()
        species = zip(self.ranges, contents, self.envelopes, last.bounds, strict=False)
        header = {
            "states": [
                {"time": s.time, "read": s.read, "step": s.step, "amounts": total(comm, s.amounts).tolist()}
                for s in self.past
            ],
            "species": [
                {"range": span, "first_content": content, "envelope": asdict(envelope), "bounds": bounds}
                for span, content, envelope, bounds in species
            ],
            "sums": last.bounds[len(last.u) :],
            "steps": self.steps,
            "amounts": total(comm, self.amounts).tolist(),
            "pace": asdict(self.pace),
            "limits": last.limits is not None,
        }
        limits = [] if last.limits is None else [row for pair in last.limits for row in pair]
        arrays = [*(row for level in self.past for row in level.u), *limits]
        if rest := last.rest:
            header["rest"] = {"stage": rest.stage, "rates": total(comm, rest.rates).tolist()}
            arrays += [*rest.u, *rest.lack, *rest.load]
        return header, arrays

    def restored(self, comm: Comm, header: dict[str, Any], read: Callable[[int], list[Floats]]) -> "State":
        """The state of a checkpoint of the same problem. `read` gives so many arrays of it. Collective."""

        def share(summed: Any, like: Floats) -> Floats:
            """Rank 0 takes over what all ranks had."""
            return np.array(summed, dtype=np.float64).reshape(like.shape) * (comm.rank == 0)

        species, levels, pace, first = (
            header["species"],
            header["states"],
            Pace(**header["pace"]),
            self.past[0],
        )
        count, bounds = len(first.u), [*(each["bounds"] for each in species), *header["sums"]]
        if not len(species) == len(pace.peaks) == len(pace.awaited) == count:
            raise ValueError
        rest = header.get("rest")
        arrays = read(count * (len(levels) + 3 * bool(rest)) + 2 * len(bounds) * bool(header["limits"]))
        if rest:
            arrays, (u, lack, load) = arrays[: -3 * count], np.reshape(arrays[-3 * count :], (3, count, -1))
            rest = Rest(rest["stage"], u, lack, load, share(rest["rates"], self.amounts))
        limits = np.reshape(arrays[count * len(levels) :], (len(bounds), 2, -1)) if header["limits"] else None
        if len(bounds) != len(first.bounds):
            # Earlier formats have no sums, whose bounds then begin again from the values.
            bounds, limits = [*bounds[:count], *first.bounds[count:]], None
        kept = tuple(Bounds(*map(float, each)) for each in bounds)
        past = [
            TimeLevel(
                float(each["time"]),
                float(each["read"]),
                np.array(arrays[count * n : count * (n + 1)]),
                float(each["step"]),
                share(each["amounts"], self.amounts),
                kept,
                limits,
                rest=rest,
            )
            for n, each in enumerate(levels)
        ]
        return State(
            past,
            share(header["amounts"], self.amounts),
            share([each["first_content"] for each in species], self.first_contents),
            [Bounds(*map(float, each["range"])) for each in species],
            [Envelope(**each["envelope"]) for each in species],
            pace,
            int(header["steps"]),
            header["extra"],
        )
