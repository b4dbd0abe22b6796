"""Node spacings that resolve boundary layers, for `grid`."""

import numpy as np

from leeward.runtime.errors import InputError, choose, finite_number, positive_number, whole_number
from leeward.runtime.parallel import Floats


def graded_nodes(start: float, end: float, cells: int, *, ratio: float, towards: str = "end") -> Floats:
    """Nodes of cells that shrink geometrically towards "start", "end" or "both".

    Args:
        start: The first node.
        end: The last node.
        cells: The number of cells.
        ratio: The largest cell over the smallest.
        towards: Where the small cells are.
    """
    distance = _distance_in_cells(cells, towards)
    if positive_number("ratio", ratio) < 1:
        raise InputError(f"ratio is {ratio:g}; expected the largest cell over the smallest, 1 or more.")
    return _nodes(start, end, ratio ** (distance / max(distance.max(), 1)))


def shishkin_nodes(start: float, end: float, cells: int, *, layer: float, towards: str = "end") -> Floats:
    """Shishkin's mesh: half of the cells, all equal, lie within 2·layer·ln(cells) of the wall.

    Args:
        start: The first node.
        end: The last node.
        cells: The number of cells.
        layer: The length over which the layer decays by e: k/|b| at an outflow wall.
        towards: Where the layer is: "start", "end" or "both".
    """
    distance = _distance_in_cells(cells, towards)
    fine = distance < (distance.max() + 1) // 2
    length = finite_number("end", end) - finite_number("start", start)
    walls = int((distance == 0).sum())
    zone = walls * 2 * positive_number("layer", layer) * np.log(cells)
    if not fine.any() or zone >= length * fine.mean():
        return _nodes(start, end, np.ones(cells))
    return _nodes(start, end, np.where(fine, zone / fine.sum(), (length - zone) / (~fine).sum()))


def _distance_in_cells(cells: int, towards: str) -> Floats:
    from_start = np.arange(float(whole_number("cells", cells)))
    distances = {
        "start": from_start,
        "end": from_start[::-1],
        "both": np.minimum(from_start, from_start[::-1]),
    }
    return distances[choose("direction", towards, distances)]


def _nodes(start: float, end: float, sizes: Floats) -> Floats:
    if finite_number("start", start) >= finite_number("end", end):
        raise InputError(f"the nodes run from {start:g} to {end:g}; expected the start below the end.")
    nodes = start + (end - start) * np.concatenate([[0.0], np.cumsum(sizes)]) / sizes.sum()
    nodes[-1] = end
    return nodes
