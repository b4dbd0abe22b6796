"""How large the meshes for an accuracy may grow."""

from leeward.meshing.build import require_memory
from leeward.runtime.errors import InputError, whole_number
from leeward.system import System

# The unknowns that are spent unasked: steady, and in time. Those of a computed flow count too.
_DEFAULT = {False: 500_000, True: 100_000}
_OF_FLOW = {1: 1, 2: 4, 3: 12}
_FEWEST_NODES = {1: 40, 2: 400, 3: 4000}
# The mesher makes only about as many nodes as it is asked for.
_MARGIN = 0.8


def most_nodes(
    system: System, degree: int, max_unknowns: int | None, tolerance: object, in_time: bool
) -> float:
    domain = system.domain
    if tolerance is not None:
        raise InputError("accuracy came with tolerance; expected one of them.", "accuracy")
    if domain.layout.periodic:
        raise InputError(
            "accuracy came with a periodic mesh, which is not adapted; give its cells.", "accuracy"
        )
    each = len(system.species) * degree**domain.dim
    if max_unknowns is None:
        has_flow = any(problem.data.flows for problem in system.species.values())
        return _DEFAULT[in_time] / (each + _OF_FLOW[domain.dim] * has_flow)
    if whole_number("max_unknowns", max_unknowns) < (least := each * _FEWEST_NODES[domain.dim]):
        raise InputError(f"max_unknowns is {max_unknowns}; expected at least {least} with accuracy.")
    require_memory(domain.comm, max_unknowns)
    return _MARGIN * max_unknowns / each
