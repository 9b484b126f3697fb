"""Whether groups of days differ: one-way ANOVA, with a rank-based test beside it."""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from sunsurge.core.arrays import Floats


class Anova(NamedTuple):
    groups: int
    days: int
    between_squares: float
    within_squares: float
    f: float
    p: float
    eta_squared: float
    """The share of the variance that lies between the groups."""
    kruskal_h: float
    kruskal_p: float


def anova(groups: Mapping[int, Floats]) -> Anova | None:
    """Fisher's F and the Kruskal-Wallis H. None without two groups and some spread in them."""
    values = list(groups.values())
    if len(values) < 2 or not any(np.ptp(each) for each in values):
        return None
    pooled = np.concatenate(values)
    within, total = _within_squares(values), _within_squares([pooled])
    fisher, ranks = stats.f_oneway(*values), stats.kruskal(*values)
    return Anova(
        groups=len(values),
        days=len(pooled),
        between_squares=total - within,
        within_squares=within,
        f=float(fisher.statistic),
        p=float(fisher.pvalue),
        eta_squared=1 - within / total,
        kruskal_h=float(ranks.statistic),
        kruskal_p=float(ranks.pvalue),
    )


def bonferroni_pairs(groups: Mapping[int, Floats]) -> pd.DataFrame:
    """Each pair of groups, with two-sided p-values multiplied by the number of pairs.

    `p` is from a t test on the variance pooled over all groups, as R's `pairwise.t.test` gives
    it to Bastos Guerrero. `rank_p` is from the Mann-Whitney test.
    """
    freedom = sum(map(len, groups.values())) - len(groups)
    variance = _within_squares(list(groups.values())) / freedom
    rows = []
    for (first, a), (second, b) in itertools.combinations(groups.items(), 2):
        difference = b.mean() - a.mean()
        t = difference / np.sqrt(variance * (1 / len(a) + 1 / len(b)))
        p = 2 * stats.t.sf(abs(t), freedom)
        rows.append((first, second, difference, t, p, stats.mannwhitneyu(a, b).pvalue))
    pairs = pd.DataFrame(rows, columns=["first", "second", "difference", "t", "p", "rank_p"])
    pairs[["p", "rank_p"]] = (pairs[["p", "rank_p"]] * len(pairs)).clip(upper=1)
    return pairs


def _within_squares(groups: list[Floats]) -> float:
    return float(sum(len(each) * each.var() for each in groups))
