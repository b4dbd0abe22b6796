"""The computed fields of several species."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

from leeward.drawing.canvas import Target
from leeward.drawing.tables import html_table
from leeward.output import files
from leeward.runtime.errors import unknown
from leeward.solution import Solution, plot, snapshot_of

_OF_A_SPECIES = {name for name in (*dir(Solution), *Solution.__annotations__) if not name.startswith("_")}


class _Labelled(str):
    """A note that begins with the name of its species. It keeps what it said without it."""

    bare: str


def bare(note: str) -> str:
    return note.bare if isinstance(note, _Labelled) else note


def labelled(notes: Mapping[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
    """Notes by species. One that they do not all share begins with the name."""

    def label(name: str, note: str) -> str:
        if isinstance(note, _Labelled) or all(note in each for each in notes.values()):
            return note
        named = _Labelled(f"{name}: {note}")
        named.bare = note
        return named

    return {name: tuple(label(name, note) for note in own) for name, own in notes.items()}


class Mixture(Mapping[str, Solution]):
    """The result for a `System`: a `Solution` for each species, by name. Its methods are collective.

    Attributes:
        time: The time of the state; 0 if steady.
        reactions: The integral of each reaction's rate; in time, since the start.
        notes: What the user should know, about any species.
    """

    def __init__(self, solutions: Sequence[Solution], reactions: Mapping[str, float]) -> None:
        notes = labelled({each.name: each.notes for each in solutions})
        self._solutions = {
            each.name: replace(
                each, others={s.name: s for s in solutions if s is not each}, notes=notes[each.name]
            )
            if len(solutions) > 1
            else each
            for each in solutions
        }
        self.time, self.reactions = solutions[0].time, dict(reactions)
        self.notes = tuple(dict.fromkeys(note for each in self.values() for note in each.notes))

    def __getitem__(self, name: str) -> Solution:
        if name not in self._solutions:
            raise KeyError(str(unknown("species", name, self._solutions)))
        return self._solutions[name]

    def __getattr__(self, name: str) -> Any:
        hint = (
            f" Each species has one, as in result[{next(iter(self))!r}].{name}."
            if name in _OF_A_SPECIES
            else ""
        )
        raise AttributeError(f"a Mixture has no attribute {name!r}.{hint}")

    def __iter__(self) -> Iterator[str]:
        return iter(self._solutions)

    def __len__(self) -> int:
        return len(self._solutions)

    def save(self, path: str | PathLike[str]) -> None:
        """Write all species to one `.pvd`, `.vtu` or `.csv` file, as `Solution.save` does."""
        files.save(snapshot_of(self), path)

    def plot(self, path: Target = None, **options: Any) -> Any:
        """Draw all species in one picture, as `lw.plot` does."""
        return plot(self, path, **options)

    def __repr__(self) -> str:
        ranges = (f"{name} from {each.min:.6g} to {each.max:.6g}" for name, each in self.items())
        return f"<Mixture: {', '.join(ranges)}>"

    def _repr_html_(self) -> str:
        rows = [(name, f"{each.min:.6g} to {each.max:.6g}") for name, each in self.items()]
        return html_table(
            "Mixture", [*rows, *self.reactions.items(), *(("note", note) for note in self.notes)]
        )
