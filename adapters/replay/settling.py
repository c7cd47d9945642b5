"""One plant for a whole history. The filter's mean wanders, which plans do not mind, but a cost does."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from controller.estimation.estimator import Estimator
from controller.estimation.unknowns import PRIORS, Kind, Unknown
from optimizer.system.arrays import Floats

_TOTAL_DEMAND = 0.15  # one sigma; a utility knows what it supplies far better than where that goes


def settle_on_usual(estimator: Estimator, means: Sequence[Floats]) -> None:
    """Take the median of the later half of the filter's means. One odd day at the end would otherwise decide."""
    belief = estimator.belief
    lasting = [k for one, k in belief.index.items() if one.kind in (Kind.RESPONSE, Kind.DELIVERY, Kind.DEMAND)]
    belief.filter.mean[lasting] = np.median(means[len(means) // 2 :], axis=0)[lasting]
    estimator.conclude()


def settle_scale(estimator: Estimator, ran: Collection[str]) -> None:
    """Levels cannot tell the common scale of areas, deliveries and demands, so take the one nearest to the model.

    Pumps that never `ran` have no part in it.
    """
    belief, demands = estimator.belief, estimator.demands

    def share(unknown: Unknown) -> float:
        return 1 + belief.value(*unknown)

    tanks = [one for one in belief.index if one.kind is Kind.RESPONSE]
    pumps = [one for one in belief.index if one.kind is Kind.DELIVERY and one.subject in ran]
    zones = [one for one in belief.index if one.kind is Kind.DEMAND]
    if not (tanks and zones):
        return
    total = np.average([share(one) for one in zones], weights=[demands.scales[one.subject] for one in zones])
    shares = [*(1 / share(one) for one in tanks), *map(share, pumps), total]
    sigmas = [*(PRIORS[one.kind].sigma for one in (*tanks, *pumps)), _TOTAL_DEMAND]
    scale = math.exp(-np.average(np.log(shares), weights=np.power(sigmas, -2.0)))
    for one in (*tanks, *pumps, *zones):
        belief.filter.mean[belief.index[one]] = share(one) * (1 / scale if one in tanks else scale) - 1
    estimator.conclude()
