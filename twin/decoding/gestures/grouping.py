"""Gather a recording's holds into groups, one for each gesture."""

import numpy as np
from scipy.cluster.hierarchy import cut_tree, linkage

from twin.common.arrays import FloatArray, IntArray

_STARTS, _MANY_HOLDS = 24, 80  # with more holds each start takes longer, so there are fewer
_BALANCE = 50.0  # the cost of a group that lasts e times as long or short as the mean; chosen on ten people


def groupings(means: FloatArray, lengths: FloatArray, n_groups: int) -> list[tuple[float, IntArray]]:
    """Good ways to group holds, the best first: a cost, and each hold's group.

    `means` (hold, feature) are whitened. A good group is tight, and lasts about as long as the others. Each
    way starts from Ward's clusters of jittered means, and ends where no move or swap of a hold improves it.
    """
    random, found, spread = np.random.default_rng(0), {}, np.sqrt(means.var(axis=0).mean())
    weights = np.minimum(lengths / np.median(lengths), 1)  # a short stretch may be a mere transition
    weighted = (means - means.mean(axis=0)) * weights[:, None]
    products, amounts = weighted @ weighted.T, np.stack([weights, n_groups * lengths / lengths.sum()])
    for jitter in np.linspace(0, spread, _STARTS * _MANY_HOLDS // max(len(means), _MANY_HOLDS)):
        start = cut_tree(linkage(random.normal(means, jitter), "ward"), n_groups)[:, 0]
        cost, groups = _settled(start, products, amounts)
        found[round(cost, 6)] = groups
    return sorted(found.items())


def _settled(groups: IntArray, products: FloatArray, amounts: FloatArray) -> tuple[float, IntArray]:
    """`products` (hold, hold) are of the weighted means. `amounts` (2, hold) are the weights and lengths."""
    own = np.diag(products)
    while True:
        member = np.eye(groups.max() + 1)[groups]
        towards, totals = products @ member, amounts @ member
        squares = (towards * member).sum(axis=0)
        costs = _costs(squares, totals)
        # Each hold's group as it is without that hold.
        left, left_totals = (
            squares[groups] - 2 * (towards * member).sum(axis=1) + own,
            totals[:, groups] - amounts,
        )
        joining = _costs(squares + 2 * towards + own[:, None], totals[:, None] + amounts[:, :, None]) - costs
        moves = np.where(member, 0, joining + (_costs(left, left_totals) - costs[groups])[:, None])
        replaced = left[:, None] + 2 * (towards[:, groups].T - products) + own
        swaps = _costs(replaced, left_totals[:, :, None] + amounts[:, None]) - costs[groups, None]
        swaps = np.where(groups[:, None] == groups, 0, swaps + swaps.T)
        if min(moves.min(), swaps.min()) > -1e-6:
            return float(costs.sum()), groups
        if moves.min() <= swaps.min():
            hold, group = np.unravel_index(moves.argmin(), moves.shape)
            groups[hold] = group
        else:
            pair = list(np.unravel_index(swaps.argmin(), swaps.shape))
            groups[pair] = groups[pair[::-1]]


def _costs(squares: FloatArray, totals: FloatArray) -> FloatArray:
    """Of groups, from the squared length of each one's weighted sum. None may be empty."""
    weight, length = np.maximum(totals, 1e-9)
    return np.where(
        weight > 1e-9, _BALANCE * np.log(np.maximum(length, 0.05)) ** 2 - squares / weight / 2, np.inf
    )
