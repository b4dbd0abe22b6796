"""The sums of species that the laws conserve, and how to hold one quantity without upsetting the others.

A quantity is a species or such a sum. `weights` has a row for each, with the species first.
"""

import numpy as np

from leeward.bounds import patches
from leeward.discrete.discretisation import Discretisation
from leeward.discrete.terms import nodal
from leeward.linear.sparse import Rows
from leeward.runtime.dense.small import solve_each
from leeward.runtime.parallel import Floats, extremes, total

# What is left of terms that cancel.
_CANCELLED = 1e-9
# A large network has very many sums. Those of fewest species are kept, up to this many for each species.
_MOST_SUMS = 3
# The species obey a linear relation if it leaves less than this share of their variance.
_RELATED = 1e-10
# Beside the quantity that varies most around a node, none counts as flatter than this.
_FLAT = 1e-5


def quantities(discretisation: Discretisation, sizes: Floats) -> Floats:
    """The weights. A sum of species that move alike is a tracer, and has a tracer's bounds. Collective.

    `sizes` says how large each species is known to be; 0 if it is still absent.
    """
    count, groups = len(sizes), discretisation.alike
    found = [np.eye(count)]
    if len(groups) == count or not discretisation.terms:
        return found[0]
    states = np.where(sizes > 0, sizes, sizes.max() or 1) * np.random.default_rng(0).uniform(
        0.5, 1.5, (count + 2, count)
    )
    rates, stored = _sampled(discretisation, states)
    for group in (each for each in groups if len(each) > 1):
        # What only takes from a group, or only gives, may still leave a sum a bound on one side.
        trades = [each for each in rates[:, group] if each.min() < 0 < each.max()]
        bends = (stored[0] + stored[2] - 2 * stored[1])[:, group] / np.abs(stored[1][:, group]).max()
        rays = np.eye(len(group))
        for column in [*trades, *np.where(np.abs(bends) > 1e-13, bends, 0)]:
            rays = _conserving(rays, column)
        sums = np.zeros((len(rays), count))
        sums[:, group] = rays
        # The sum must also be stored in proportion to itself.
        factors = ((stored[0] - stored[2]) @ sums.T) / ((states - np.roll(states, 1, axis=0)) @ sums.T)
        is_tracer = np.ptp(factors, axis=0) <= 1e-6 * np.abs(factors).max(axis=0)
        sums = sums[is_tracer & (np.count_nonzero(sums, axis=1) > 1)]
        found.append(sums)
        # Where the reactants come apart, only the sum of their shares limits a product.
        sharing = sums[(sums @ sums.T > 0).sum(axis=1) > 1]
        if len(sharing) and (limits := sharing @ sizes).all():
            found.append((sharing / limits[:, None]).sum(axis=0, keepdims=True))
    return np.vstack(found)


def with_sums(weights: Floats, u: Floats, offsets: Floats | float = 0.0) -> Floats:
    """The values of all quantities."""
    return u if len(weights) == len(u) else np.vstack([u, weights[len(u) :] @ u - offsets])


def directions(rows: Rows, weights: Floats, u: Floats, offsets: Floats | float = 0.0) -> Floats | None:
    """For each quantity and node, the change of the species that raises it by 1. None if they are apart.

    The change upsets each quantity least, beside how much that varies around the node. So a sum that is
    level stays level, and a species that is tied to no other is held alone. Collective.
    """
    if len(u) == 1:
        return None
    ranges = np.array([np.ptp(extremes(rows.comm, row)) for row in u])
    units = np.where(ranges > 0, ranges, 1)
    relations = _relations(rows, u / units[:, None], ranges > 0)
    if len(weights) == len(u) and not len(relations):
        return None
    scaled = weights * units
    lengths = np.linalg.norm(scaled, axis=1)
    values = with_sums(weights, u, offsets) / lengths[:, None]
    top, bottom = np.split(patches.greatest(rows, np.vstack([values, -values]).T), 2, axis=1)
    spans = np.hstack([top + bottom, np.zeros((rows.size, len(relations)))])
    most = spans.max(axis=1, keepdims=True)
    costs = 1 / ((spans / np.where(most > 0, most, 1)) ** 2 + _FLAT**2)
    normals = np.vstack([scaled / lengths[:, None], relations])
    easiest = solve_each(np.tensordot(costs, normals[:, :, None] * normals[:, None], 1), scaled.T)
    # Clean water stays exactly clean.
    is_moved = ((spans[:, : len(u)] > 0) | (most == 0))[..., None] | np.eye(len(u), len(weights), dtype=bool)
    changes = (easiest * is_moved * units[:, None]).transpose(2, 0, 1)
    gains = np.einsum("kns,ks->kn", changes, weights)
    return np.asarray(changes / np.where(gains != 0, gains, np.inf)[..., None])


def _relations(rows: Rows, u: Floats, varies: np.ndarray) -> Floats:
    """Rows of weights whose sums are the same at all nodes, whatever makes them so."""
    sums = total(rows.comm, np.append(u[varies].sum(axis=1), rows.size))
    centred = u[varies] - sums[:-1, None] / sums[-1]
    variances, axes = np.linalg.eigh(total(rows.comm, centred @ centred.T))
    found = axes.T[variances < _RELATED * variances.max(initial=0)]
    relations = np.zeros((len(found), len(u)))
    relations[:, varies] = found
    return relations


def _conserving(rays: Floats, made: Floats) -> Floats:
    """From sums with no negative weight, those and their pairs that get nothing of `made`."""
    gains = rays @ made
    gains[np.abs(gains) <= _CANCELLED * (rays @ np.abs(made))] = 0
    pairs = [
        gains[i] * rays[j] - gains[j] * rays[i]
        for i in np.flatnonzero(gains > 0)
        for j in np.flatnonzero(gains < 0)
    ]
    kept: list[Floats] = []
    for ray in sorted([*rays[gains == 0], *pairs], key=np.count_nonzero):
        if not any(ray[other > 0].all() for other in kept):
            kept.append(ray / ray.max())
    return np.reshape(kept[: _MOST_SUMS * len(made)], (-1, len(made)))


def _sampled(discretisation: Discretisation, states: Floats) -> tuple[Floats, Floats]:
    """Rows that span what the rates make; and what is stored at each state, at the last, and between."""
    kinetics, time = discretisation.kinetics(discretisation.start), discretisation.start
    volumes, ones = discretisation.unknowns.volumes, np.ones(discretisation.free.shape[1])
    own = [n for n in range(kinetics.reactions, len(kinetics.terms)) if kinetics.made[:, n].any()]
    # Sources that name each other's species may mirror each other, as the two sides of a reaction do.
    is_mirrored = np.zeros(states.shape[1], bool)
    for n in own:
        tied = {*kinetics.terms[n].species, int(kinetics.made[:, n].argmax())}
        is_mirrored[list(tied)] |= len(tied) > 1
    decays = []
    for each in discretisation.species:
        each.equation.set_time(time)
        decays.append(
            (
                nodal(each.equation.data.fields["reaction"], "reaction", each.equation)()
                * each.equation.scaled(volumes)
            ).sum()
        )
    before = np.roll(states, 1, axis=0)
    with np.errstate(all="ignore"):
        terms = [(kinetics.densities * kinetics(np.outer(each, ones))[0]) @ volumes for each in states]
        made = np.array(terms)[:, own] @ kinetics.made[:, own].T - states * decays
        kept = [
            [kinetics.stored(np.outer(each, ones)).values @ volumes for each in some]
            for some in (states, (states + before) / 2, before)
        ]
    made, stored = (np.nan_to_num(total(discretisation.comm, np.array(each))) for each in (made, kept))
    return np.vstack([kinetics.made[:, : kinetics.reactions].T, made * is_mirrored]), stored
