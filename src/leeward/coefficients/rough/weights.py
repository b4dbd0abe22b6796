"""What data is multiplied by, where its amount counts."""

from collections.abc import Callable

import numpy as np

from leeward.coefficients.fields import Field
from leeward.coefficients.rough.boxes import GaussRule
from leeward.coefficients.rough.cubature import finite
from leeward.coefficients.rough.readers import Polynomial, Reader, reader_of
from leeward.meshing.cells import points_in, reference_centre
from leeward.meshing.domain import Domain
from leeward.runtime.parallel import Floats, largest

# Where a factor is 0, this share of its size lets the data have a mean all the same.
_FLOOR = 1e-9


def weighing(domain: Domain, factor: Field | None) -> Callable[[GaussRule], Floats]:
    """A rule's weights for the whole body, times a factor. Of a velocity that is what enters. Collective."""
    readers: list[Reader] = (
        [Polynomial(factor, index) for index in np.ndindex(factor.shape)] if factor else []
    )
    if factor and not factor.shape:
        readers = [reader_of(factor)]

    def weights(rule: GaussRule) -> Floats:
        plain = rule.weights * domain.girth(rule.at.x[0])
        if factor is None:
            return np.asarray(plain)
        uniform = factor.uniform_value()
        parts = (
            np.array([each.values(rule.at) for each in readers])
            if uniform is None
            else uniform.reshape(-1, 1, 1)
        )
        values = np.abs(parts[0])
        if factor.shape:
            inward = (
                points_in(domain.mesh, rule.at.cells, reference_centre(domain.mesh))[: domain.dim].swapaxes(
                    1, 2
                )
                - rule.at.x
            )
            values = (parts * rule.normals).sum(axis=0) * np.sign((inward * rule.normals).sum(axis=0))
        return np.asarray(
            plain * np.maximum(finite(values), _FLOOR * largest(domain.comm, finite(parts)) or 1)
        )

    return weights
