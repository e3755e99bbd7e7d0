"""Points that fill space, for where no model shows the way."""

import numpy as np
from scipy.spatial.distance import cdist

from fidctl.method.arrays import Array
from fidctl.method.problem import Point
from fidctl.solvers.guided import constants as c
from fidctl.solvers.guided.space import Space

_DRAWS = 12  # for each point that is kept


def scatter(
    space: Space,
    centre: Point,
    reach: float,
    share: float,
    avoid: Array,
    count: int,
    rng: np.random.Generator,
) -> list[Point]:
    """Up to `count` points within `reach` of `centre`, far from `avoid` and from one another.

    Each draws about this `share` of the variables afresh, and keeps the others.
    """
    n, u = len(space.ordered), space.encode([centre])[0]
    reaches = np.maximum(reach, space.grain(centre))
    low, high = np.maximum(u[:n] - reaches, space.low), np.minimum(u[:n] + reaches, space.high)
    drawn = []
    for _ in range(_DRAWS + 2 * count):
        redrawn = rng.random(space.size) < share
        redrawn[rng.integers(space.size)] = True
        x = list(space.decode(np.where(redrawn[:n], rng.uniform(low, high), u[:n]), centre))
        for i in np.compress(redrawn[n:], space.unordered).tolist():
            x[i] = float(rng.integers(len(space.problem.variables[i].choices)))
        drawn.append(tuple(x))
    encoded, chosen = space.encode(drawn), list[Point]()
    room = cdist(encoded, np.vstack([avoid[-c.AVOIDED :], u])).min(axis=1)
    while len(chosen) < count and room.max() > 0:
        chosen.append(drawn[k := int(room.argmax())])
        room = np.minimum(room, np.linalg.norm(encoded - encoded[k], axis=1))
    return chosen
