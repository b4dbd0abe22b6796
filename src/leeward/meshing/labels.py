"""From groups that may overlap to labels that do not."""

from collections.abc import Hashable, Iterable, Mapping, Sequence

from mpi4py import MPI

import numpy as np

from leeward.meshing.domain import UNTAGGED, Names
from leeward.runtime.parallel import Comm, Ints, total

NO_LABEL = -1


def label_by_membership[T: Hashable](
    count: int, memberships: Iterable[tuple[Ints, Iterable[T]]], comm: Comm = MPI.COMM_SELF
) -> tuple[Ints, list[frozenset[T]]]:
    """One label for each combination of groups that occurs among `count` entities.

    Args:
        count: The number of entities.
        memberships: Pairs of some entities and groups that they all belong to.
        comm: The ranks that share the entities, each with all of the pairs.

    Returns:
        The label of each entity, and the groups of each label.
    """
    labels = np.zeros(count, np.int32)
    label_of: dict[frozenset[T], int] = {frozenset(): 0}
    combinations = list(label_of)

    def occurs(found: Ints) -> np.ndarray:
        return total(comm, np.bincount(found, minlength=len(combinations)).astype(float)) > 0

    for members, groups in memberships:
        before = labels[members]
        for old in np.flatnonzero(occurs(before)):
            combination = combinations[old].union(groups)
            if combination not in label_of:
                label_of[combination] = len(combinations)
                combinations.append(combination)
            labels[members[before == old]] = label_of[combination]
    used = occurs(labels)
    renumbered = (np.cumsum(used) - 1).astype(np.int32)
    return renumbered[labels], [combinations[label] for label in np.flatnonzero(used)]


def name_labels(groups: Sequence[Iterable[int]], names: Mapping[int, str], rest: Iterable[int]) -> Names:
    """Name each label after its numbered groups, or `UNTAGGED` if it has none and is among `rest`."""
    taken = set(names.values())
    numbers = {
        number: names.get(number) or (f"group {number}" if str(number) in taken else str(number))
        for number in sorted(set[int]().union(*groups))
    }
    labels: dict[str, set[int]] = {name: set() for name in numbers.values()}
    for label, of_label in enumerate(groups):
        for number in of_label:
            labels[numbers[number]].add(label)
    for label in rest:
        if not groups[label]:
            labels.setdefault(UNTAGGED, set()).add(label)
    return Names({name: frozenset(members) for name, members in labels.items()}, numbers)
