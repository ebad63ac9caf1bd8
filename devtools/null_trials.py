"""Trials of the nulls. The tests run them small, and `make test-nulls` at full size."""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import gpudep

TIED_KINDS = {
    "rare binary": lambda r, n, w: r.random((n, w)) < r.uniform(0.01, 0.1, w),
    "genotypes": lambda r, n, w: r.binomial(2, r.uniform(0.01, 0.3, w), (n, w)),
    "zero-inflated": lambda r, n, w: (
        r.random((n, w)) * (r.random((n, w)) < r.uniform(0.01, 0.5, w))
    ),
    "small counts": lambda r, n, w: r.poisson(r.lognormal(-0.5, 1, w), (n, w)),
    "rounded": lambda r, n, w: np.round(r.normal(size=(n, w)) * r.lognormal(1, 1, w)),
}
UNRELATED_KINDS = [*TIED_KINDS, "mixed"]


def with_gaps(table, random, most=0.25):
    shares = random.uniform(0, most, table.shape[1])
    return np.where(random.random(table.shape) < shares, np.nan, table)


def unrelated(kind, gaps, seed, width, n=200):
    random = np.random.default_rng(seed)
    makers = list(TIED_KINDS.values()) if kind == "mixed" else [TIED_KINDS[kind]]
    table = np.hstack([make(random, n, width // len(makers)) for make in makers]).astype(float)
    return with_gaps(table, random) if gaps else table


def planted_genotypes(seed, width, related):
    """Column 2i + 1 copies 60% of the rows of column 2i, and a tenth of all values are missing."""
    random, paired = np.random.default_rng(seed), 2 * related
    frequency = random.uniform(0.01, 0.3, width)
    frequency[1:paired:2] = frequency[:paired:2]
    table = random.binomial(2, frequency, (200, width))
    copied = random.random((200, related)) < 0.6
    table[:, 1:paired:2] = np.where(copied, table[:, :paired:2], table[:, 1:paired:2])
    return np.where(random.random(table.shape) < 0.1, np.nan, table)


def planted_found(table, related):
    return int(((table.x % 2 == 0) & (table.y == table.x + 1) & (table.x < 2 * related)).sum())


def related_through_a_factor(kind, seed, width, n=200):
    """Tied columns with gaps, whose pairs are related from barely to clearly."""
    random = np.random.default_rng(seed)
    table, factor = unrelated(kind, False, seed, width, n), random.normal(size=(n, 1))
    ranks = (
        (factor * random.uniform(0, 1.5, table.shape[1]) + random.normal(size=table.shape))
        .argsort(0)
        .argsort(0)
    )
    return with_gaps(np.take_along_axis(np.sort(table, axis=0), ranks, axis=0), random)


def exact_tails(x_totals, y_totals, depths, test="tice"):
    """x, a column y for each depth, and the exact p of each, from SciPy's law of random tables."""
    rows = [
        [row for row in itertools.product(*(range(t + 1) for t in y_totals)) if sum(row) == total]
        for total in x_totals[:-1]
    ]
    upper = np.array(list(itertools.product(*rows)))
    tables = np.concatenate([upper, (y_totals - upper.sum(axis=1))[:, None]], axis=1)
    tables = tables[tables.min(axis=(1, 2)) >= 0]
    x = np.repeat(np.arange(len(x_totals)), x_totals)
    levels = np.tile(np.arange(len(y_totals), dtype=np.int8), len(x_totals))
    ys = np.array([np.repeat(levels, table.ravel()) for table in tables]).T
    scores = gpudep.pairwise(x[:, None], test, other=ys).table.iloc[:, 3].abs().to_numpy()
    chances, order = stats.random_table(x_totals, y_totals).pmf(tables), np.argsort(-scores)
    reached = np.searchsorted(-scores[order], -scores * (1 - 1e-9), side="right")
    tails = np.cumsum(chances[order])[reached - 1]
    picked = np.unique([np.abs(np.log(tails / depth)).argmin() for depth in depths])
    return x, ys[:, picked], tails[picked]


def ratios_to_exact(x_totals, y_totals, depths, seed=0, test="tice"):
    """Each exact tail, and the p of a screen of that pair over it."""
    x, ys, tails = exact_tails(x_totals, y_totals, depths, test)
    found = [gpudep.screen({"x": x, "y": y}, test=test, keep="all", seed=seed) for y in ys.T]
    return tails, np.array([result.table.p[0] for result in found]) / tails


class Audit(NamedTuple):
    """Some pairs' p-values, set against plain shuffles of their own."""

    p: np.ndarray
    hits: np.ndarray
    draws: int

    @classmethod
    def of(cls, data, rows, test, draws):
        columns, hits = pd.DataFrame(data), []
        for row in rows.itertuples():
            x, y = columns[row.x], columns[row.y]
            own = gpudep.permutation_test(x, y, test, permutations=draws, seed=1).pvalue
            hits.append(round(own * (draws + 1)) - 1)
        return cls(rows.p.to_numpy(), np.array(hits), draws)

    @property
    def least(self):
        """Each p over the least that the pair's own could be, but for one time in a thousand."""
        lowest = stats.gamma.ppf(1e-3, np.maximum(self.hits, 1)) / self.draws
        return np.where(self.hits, self.p / lowest, np.inf)

    @property
    def typical(self):
        """The median of p over the pair's own, where that is known to a fifth."""
        known = self.hits >= 30
        return np.median(self.p[known] * self.draws / self.hits[known]) if known.any() else np.nan

    @property
    def passed(self):
        """No single p is clearly under half of its own, and they are not too small as a whole."""
        return bool(len(self.p) and self.least.min() >= 0.5 and not self.typical < 0.9)


def audit(data, count, draws, **options):
    """The number of discoveries, and the audit of some. Half of those are taken from the pairs
    that plain shuffles can judge."""
    table = gpudep.screen(data, rank="spearman", **options).table
    mixed = table.sample(frac=1, random_state=0)
    judged = mixed[mixed.p > 10 / draws].head(count // 2)
    rows = pd.concat([judged, mixed.drop(judged.index).head(count - len(judged))])
    return len(table), Audit.of(data, rows, options.get("test", "tice"), draws)
