"""Hydrodynamic dispersion: a diffusion tensor that follows the flow."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl

from leeward.coefficients.fields import Expr, Field, Fit
from leeward.meshing.cells import Cells
from leeward.runtime.errors import InputError, shown
from leeward.runtime.parallel import Floats


@dataclass(frozen=True)
class Dispersion:
    """The diffusion K = (molecular + transverse·|b|) I + (longitudinal − transverse) b ⊗ b / |b|.

    Attributes:
        longitudinal: The dispersivity along the flow, a length. Each of the three is a scalar coefficient.
        transverse: The dispersivity across the flow, or a pair: the horizontal and the vertical one, as in
            Burnett and Frind's tensor. The last axis is the vertical, so in 2D only the second acts.
        molecular: The diffusion that remains at rest.
    """

    longitudinal: Any
    transverse: Any = 0.0
    molecular: Any = 0.0


def coefficients_of(given: Dispersion, name: str) -> dict[str, Any]:
    """By their names in messages, in the order that `Dispersive` takes them."""

    def one_of(entry: Any, index: int) -> Any:
        if isinstance(entry, Mapping):
            return {region: one_of(each, index) for region, each in entry.items()}
        if _is_list(entry) and len(entry) != 2:
            raise InputError(
                f"the transverse part of {name} is {shown(entry)}; expected one dispersivity, "
                "or two: the horizontal and the vertical."
            )
        return entry[index] if _is_list(entry) else entry

    across = given.transverse
    if not any(map(_is_list, across.values() if isinstance(across, Mapping) else [across])):
        return vars(given)
    return {
        "longitudinal": given.longitudinal,
        "vertical transverse": one_of(across, 1),
        "molecular": given.molecular,
        "horizontal transverse": one_of(across, 0),
    }


def _is_list(given: Any) -> bool:
    return isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim > 0)


class Dispersive(Field):
    """A `Dispersion` in a flow. Its parts are the velocity and the three coefficients, in order.

    A fifth is the dispersivity along w = (−b_y, b_x, 0), the level direction across the flow, which only
    3D has. It adds (horizontal − vertical) w ⊗ w / |b|.
    """

    def __init__(self, parts: Sequence[Field]) -> None:
        self.mesh, self.shape = parts[0].mesh, parts[0].shape * 2
        self.parts = parts if self.shape[0] == 3 else parts[:4]

    def as_ufl(self, fit: Fit) -> Expr:
        b, along, across, molecular, *level = (part.as_ufl(fit) for part in self.parts)
        speed, identity = ufl.sqrt(ufl.dot(b, b)), ufl.Identity(self.shape[0])
        moving = across * speed * identity + (along - across) * ufl.outer(b, b) / speed
        if level:
            w = ufl.as_vector([-b[1], b[0], 0])
            moving += (level[0] - across) * ufl.outer(w, w) / speed
        return molecular * identity + ufl.conditional(speed > 0, moving, 0 * identity)

    def sample(self, cells: Cells, reference: Floats) -> Floats:
        b, *scalars = (part.sample(cells, reference) for part in self.parts)
        along, across, molecular, *level = (scalar[..., None, None] for scalar in scalars)
        speed = np.linalg.norm(b, axis=-1)[..., None, None]

        def outer(v: Floats) -> Floats:
            return v[..., :, None] * v[..., None, :] / np.where(speed > 0, speed, 1)

        K = (molecular + across * speed) * np.eye(self.shape[0]) + (along - across) * outer(b)
        return K + (level[0] - across) * outer(b[..., [1, 0, 2]] * [-1, 1, 0]) if level else K
