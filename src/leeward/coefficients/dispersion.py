"""Hydrodynamic dispersion: a diffusion tensor that follows the flow."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl

from leeward.coefficients.fields import Expr, Field, Fit
from leeward.meshing.cells import Cells
from leeward.runtime.parallel import Floats


@dataclass(frozen=True)
class Dispersion:
    """The diffusion K = (molecular + transverse·|b|) I + (longitudinal − transverse) b ⊗ b / |b|.

    Attributes:
        longitudinal: The dispersivity along the flow, a length. Each of the three is a scalar coefficient.
        transverse: The dispersivity across the flow.
        molecular: The diffusion that remains at rest.
    """

    longitudinal: Any
    transverse: Any = 0.0
    molecular: Any = 0.0


class Dispersive(Field):
    """A `Dispersion` in a flow. Its parts are the velocity and the three coefficients, in order."""

    def __init__(self, parts: Sequence[Field]) -> None:
        self.mesh, self.parts, self.shape = parts[0].mesh, parts, parts[0].shape * 2
        self.varies_in_time = any(part.varies_in_time for part in parts)

    def as_ufl(self, fit: Fit) -> Expr:
        b, along, across, molecular = (part.as_ufl(fit) for part in self.parts)
        speed, identity = ufl.sqrt(ufl.dot(b, b)), ufl.Identity(self.shape[0])
        moving = across * speed * identity + (along - across) * ufl.outer(b, b) / speed
        return molecular * identity + ufl.conditional(speed > 0, moving, 0 * identity)

    def sample(self, cells: Cells, reference: Floats) -> Floats:
        b, *scalars = (part.sample(cells, reference) for part in self.parts)
        along, across, molecular = (scalar[..., None, None] for scalar in scalars)
        speed = np.linalg.norm(b, axis=-1)[..., None, None]
        outer = b[..., :, None] * b[..., None, :] / np.where(speed > 0, speed, 1)
        return (molecular + across * speed) * np.eye(self.shape[0]) + (along - across) * outer
