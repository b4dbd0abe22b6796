"""Narrow data that could not be integrated."""

from leeward.coefficients.interpolated import FromCallable
from leeward.problem.equation import Equation

# The share of its integral that is worth a note.
_TELLING = 0.01


class NarrowData:
    """Its methods are collective."""

    def __init__(self, equation: Equation, in_time: bool) -> None:
        self._equation, self._in_time = equation, in_time
        self._notes: dict[str, str] = {}

    def look(self, thorough: bool = True) -> None:
        """At the present data. Unless `thorough`, a dear survey is left out."""
        data, source = self._equation.data, self._equation.data.fields["source"]
        for field, role in data.in_forms():
            mended = (self._equation.mended or {}).get(field)
            if mended is None or role.name in self._notes or not (thorough or mended.functions):
                continue
            found, name = mended.findings(), role.name if role.key else f"the {role.name}"
            remedy = "Refine the mesh there" + ", widen the source, or use a point source" * (field is source)
            if found.errors.left > _TELLING:
                size = f"{found.errors.left:.0%}" if found.errors.left < 1 else "any amount"
                self._notes[role.name] = (
                    f"{name} has features near {mended.place()} that are too fine to integrate, so its "
                    f"integral may be out by {size}. {remedy}."
                )
            elif found.errors.sampled > _TELLING and not mended.functions:
                self._notes[role.name] = (
                    f"at t = {data.now:.6g} {name} is narrower than the cells near {mended.place()}, which "
                    f"it was not at the times tried before the run, so its integral is wrong. {remedy}."
                )
            elif (
                found.is_zero
                and field is source
                and isinstance(field, FromCallable)
                and not (self._in_time and field.varies_in_time)
            ):
                self._notes[role.name] = (
                    "the source is 0 at every point that was tried. If it is narrower than their spacing, "
                    "write it as an expression, which is searched in between, or use a point source. If 0 is "
                    "meant, give that number."
                )

    def notes(self) -> list[str]:
        """On all looks so far."""
        return list(self._notes.values())
