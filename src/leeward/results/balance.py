"""Where everything came from and where it went."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from leeward.drawing.tables import html_table


@dataclass(frozen=True)
class Balance:
    """Σ inflow + source − reaction − storage = remainder: rates if steady, else amounts over the run.

    Attributes:
        inflow: What enters through each named boundary, by the flow and by diffusion, and through each
            well and with the recharge. Outflow is negative.
        source: ∫f, with the point sources and all that the rates make.
        reaction: ∫c u, which is removed.
        storage: The gain in ∫s u, with the capacity s; 0 if steady.
        remainder: What the others do not explain. It is round-off for a conservative method and form.
            A facet that has several names counts once here.
        reactions: The part of `source` that each reaction of a `System` makes; negative if it consumes.
            One on a boundary is in `inflow`, unless the species lives there.
        interfaces: What crosses each interface from its first region to the second.
    """

    inflow: Mapping[str, float]
    source: float
    reaction: float
    storage: float
    remainder: float
    reactions: Mapping[str, float] = field(default_factory=dict)
    interfaces: Mapping[str, float] = field(default_factory=dict)

    def _repr_html_(self) -> str:
        terms = [(name, getattr(self, name)) for name in ("source", "reaction", "storage", "remainder")]
        inflows = [(f"inflow {name}", rate) for name, rate in self.inflow.items()]
        return html_table(
            "Balance", [*inflows, *terms, *((f"across {n}", rate) for n, rate in self.interfaces.items())]
        )
