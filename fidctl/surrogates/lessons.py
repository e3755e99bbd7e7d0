"""What one more call would teach: the variance of the truth that it would remove."""

from collections.abc import Sequence

import numpy as np

from fidctl.method.arrays import Array
from fidctl.surrogates.process import CONSTANT, JITTER, kernel, squared_distances
from fidctl.surrogates.surrogate import Surrogate


def variance_removed(
    group: Surrogate, shares: Array, u: Array, against: Array, seeds: Sequence[list[int]] = ()
) -> Array:
    """(truths, levels, modelled scenarios): by a call at `u`, with each level's seeds.

    Each row of `shares` weights the group's places, and so makes one truth. For a constraint the
    variance is that of its value at `u`. For the objective it is that of its difference from
    `against`, since a constant error misleads nobody.
    """
    p, level, place, noise = group.parameters, group.level, group.place, group.noise
    window, evidence = group.window, group.window.evidence
    ends = (np.array([u, against]) - window.centre) / window.length
    others = np.vstack([group.data.u, ends[1:] @ group.basis.T])
    squared = squared_distances(ends @ group.basis.T, others, p.weights)
    near = p.variance * kernel(squared, p.kinks)[0]
    coupling, constants = shares @ group.coupling, CONSTANT + shares @ group.offsets

    # The covariances of the call with the rows, of the truth with the rows, and of those two.
    call = (p.coupling[:, level] * near[0, :-1])[:, None] * group.coupling[:, place]
    call += p.constants[:, level][:, None] + group.offsets[:, place]
    truth = shares @ call[-1]
    prior = (p.variance * p.gains)[:, None] * coupling[:, None] + constants[:, None]
    if group.columns[0] < evidence.aims and (u != against).any():
        truth -= p.gains[level] * near[1, :-1] * coupling[:, place] + constants[:, place]
        prior -= (p.gains * near[0, -1])[:, None] * coupling[:, None] + constants[:, None]
    if seeds and not group.censored:
        shared = np.array([window.overlap_with(own)[group.rows] for own in seeds])
        sizes = np.sqrt(noise[:, None] * (p.noise[level] + group.data.noise))
        call += (p.common * shared * sizes)[:, None]
        noise = noise / len(seeds[0])

    white = (call.reshape(-1, len(level)) @ group.whitener.T).reshape(call.shape)
    own = np.outer(p.variance * p.coupling.diagonal(), group.coupling.diagonal())
    own = own + p.constants.diagonal()[:, None] + group.offsets.diagonal() + noise[:, None]
    own = np.maximum(own - (white**2).sum(axis=2), 0.0) + 10 * JITTER * (p.variance + 100)
    explained = np.moveaxis(white @ (group.whitener @ truth.T), 2, 0)
    removed = (prior - explained) ** 2 / own
    removed[:, -1] += group.roughness * shares**2
    removed = np.where(group.exact[:, None], removed[:, -1:], removed * group.informative[:, None])
    return removed * evidence.applies[window.scenarios, group.columns[0]]
