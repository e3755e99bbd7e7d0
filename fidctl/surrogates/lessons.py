"""What one more call would teach: the variance of the truth that it would remove."""

from collections.abc import Sequence

import numpy as np

from fidctl.method.arrays import Array
from fidctl.surrogates.models import Models, View
from fidctl.surrogates.process import CONSTANT, JITTER, kernel, squared_distances
from fidctl.surrogates.surrogate import Surrogate


def variance_removed(
    models: Models, u: Array, against: Array, seeds: Sequence[list[int]] = ()
) -> Array:
    """(columns, levels, modelled scenarios): by a call at `u`, with each level's seeds.

    For a constraint it is the variance of its value there. For the objective it is that of its
    difference from `against`, since a constant error misleads nobody.
    """
    window, evidence = models.window, models.evidence
    found = np.zeros((len(models.columns), evidence.truth + 1, len(window.scenarios)))
    ends = (np.array([u, against]) - window.centre) / window.length
    for group in models.groups.values():
        views = models.views_of(group)
        is_relative = group.columns[0] < evidence.aims and bool((u != against).any())
        removed = _of_a_group(group, views, ends, is_relative, seeds)
        applies = evidence.applies[window.scenarios, group.columns[0]]
        for view, own in zip(views, removed, strict=True):
            found[view.columns] = own * applies * group.relative_sd[:, None, None] ** 2
    return found


def _of_a_group(
    group: Surrogate, views: list[View], ends: Array, is_relative: bool, seeds: Sequence[list[int]]
) -> Array:
    """(views, levels, the group's scenarios). `ends` are the two points, in the window."""
    p, level, place, noise = group.parameters, group.level, group.place, group.noise
    others = np.vstack([group.data.u, ends[1:] @ group.basis.T])
    squared = squared_distances(ends @ group.basis.T, others, p.weights)
    near = p.variance * kernel(squared, p.kinks)[0]
    shares = np.array([view.shares for view in views])
    coupling, constants = shares @ group.coupling, CONSTANT + shares @ group.offsets

    # The covariances of the call with the rows, of the truth with the rows, and of those two.
    call = (p.coupling[:, level] * near[0, :-1])[:, None] * group.coupling[:, place]
    call += p.constants[:, level][:, None] + group.offsets[:, place]
    truth = shares @ call[-1]
    prior = (p.variance * p.gains)[:, None] * coupling[:, None] + constants[:, None]
    if is_relative:
        truth -= p.gains[level] * near[1, :-1] * coupling[:, place] + constants[:, place]
        prior -= (p.gains * near[0, -1])[:, None] * coupling[:, None] + constants[:, None]
    if seeds and not group.censored:
        shared = np.array([group.window.overlap_with(own)[group.rows] for own in seeds])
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
    return np.where(group.exact[:, None], removed[:, -1:], removed * group.informative[:, None])
