"""Trials of the analytic p-values. The tests run them small, and `make test-nulls` at full size."""

import numpy as np

import gpudep
from gpudep.data.columns import Column
from gpudep.data.draws import first_draws, seed_key
from gpudep.data.pairs import PairSet
from gpudep.data.table import Table
from gpudep.engine.options import RunOptions
from gpudep.engine.schedule import Runner
from gpudep.engine.scorer import Task
from gpudep.inference.draws import Sources
from gpudep.inference.tails.splitting import Splitting
from gpudep.measures import as_measures
from gpudep.measures.smooth import Smooth, guard_parts

ANALYTIC_TESTS = ["smooth", "spearman", "pearson", "kendall"]
GUARD = guard_parts(Smooth())

KINDS = {
    "continuous": lambda r, n: r.normal(size=n),
    "likert": lambda r, n: r.choice(5, n, p=r.dirichlet([3] * 5)),
    "genotypes": lambda r, n: r.binomial(2, 10 ** r.uniform(-2, -0.3), n),
    "rare binary": lambda r, n: r.permutation(n) < max(2, n * 10 ** r.uniform(-2.3, -1)),
    "sparse counts": lambda r, n: r.negative_binomial(
        0.3, 0.3 / (0.3 + 10 ** r.uniform(-1.3, 0.7)), n
    ),
    "cauchy": lambda r, n: r.standard_cauchy(n),
    "log-normal": lambda r, n: r.lognormal(size=n),
    "mixed": lambda r, n: list(KINDS.values())[r.integers(7)](r, n),
}

MARGINS = {
    "normal": lambda r, n: r.normal(size=n),
    "rounded": lambda r, n: np.round(r.normal(size=n) * 8),
    "a quarter zeros": lambda r, n: np.maximum(r.permutation(n) + 1 - n // 4, 0),
    "log-normal": lambda r, n: r.lognormal(size=n),
    "five levels": lambda r, n: r.choice(5, n, p=[0.1, 0.2, 0.35, 0.25, 0.1]),
    "halves": lambda r, n: np.arange(n) % 2,
    "genotypes": lambda r, n: r.binomial(2, 0.25, n),
    "counts": lambda r, n: r.negative_binomial(1, 0.5, n),
}


def unrelated(kind, n, width, missing="none", seed=0):
    """Two tables."""
    random = np.random.default_rng([seed, n])
    tables = np.array([KINDS[kind](random, n) for _ in range(2 * width)], float).T
    if missing == "at random":
        tables[random.random(tables.shape) < 0.1] = np.nan
    return tables[:, :width], tables[:, width:]


def missing_by_the_other(kind, n, count, seed=0):
    """A table, and its pairs. Each value is likelier to be missing where its partner is high."""
    random, (x, y) = np.random.default_rng(seed), unrelated(kind, n, count, seed=seed)
    lost = [random.random(x.shape) < 0.4 * (v > np.median(v, axis=0)) for v in (y, x)]
    table = np.where(np.hstack(lost), np.nan, np.hstack([x, y]))
    return table, np.arange(2 * count).reshape(2, -1).T


def over_due(data, test, level, **options):
    """The count of p at or under the level, over what is due."""
    options |= {"test": test, "rank": test, "fdr": level, "correction": "none", "top": 1}
    info = gpudep.screen(data, **options).info
    return info["pairs_significant"] / (level * info["pairs_tested"])


def tails_by_splitting(x, y, measures, strengths, population, reach=1e-14):
    """The chance that shuffles reach each strength, or NaN where it is beyond reach."""
    measures, pair, order = as_measures(measures), PairSet.within(2), np.argsort(strengths)
    table = Table("xy", [Column(x), Column(y)], len(x), with_values=True)
    sources = Sources(*pair.span(0, 1), np.arange(2), first_draws(np.ones(1, int)))
    wanted = measures[0].tie_floor(strengths[order])
    splitting = Splitting(sources, np.zeros(len(order), int), wanted, population, reach)
    task = Task(tuple(measures), key=seed_key(1))
    with Runner(table, pair, task.measures, RunOptions(progress=False), {}) as runner:
        found = runner.reduce("", task, sources.first_pairs(np.arange(1)), splitting)
    return np.where(found["passed"], found["p"], np.nan)[np.argsort(order)]


def related_arrangements(x, y, count, random):
    """Columns of y's values that follow x by a rising or falling line or a U, from weakly on."""
    ranks = (np.lexsort((random.random(len(x)), x)).argsort() + 0.5) / len(x) - 0.5
    shapes = np.array([ranks, -ranks, 2 * np.abs(ranks)])[np.arange(count) % 3].T
    noise = np.geomspace(0.01, 0.09, count) * np.sqrt(len(x)) * np.minimum(len(x) / 60, 1)
    latent = shapes + noise * random.normal(size=shapes.shape)
    return np.sort(y)[latent.argsort(axis=0).argsort(axis=0)]


def is_light(*columns):
    runs = [np.unique(column, return_counts=True)[1] for column in columns]
    return all(4 * own.max() <= own.sum() and 2 * len(own) >= min(32, own.sum()) for own in runs)


def against_splitting(x_margin, y_margin, n, test, population=1024):
    """Tails from 1e-3 to 1e-13 by splitting, and the analytic p of such pairs over them."""
    random = np.random.default_rng(n)
    x, y = (MARGINS[name](random, n).astype(float) for name in (x_margin, y_margin))
    ys = related_arrangements(x, y, 150, random)
    table = gpudep.screen(
        x[:, None], other=ys, test=test, rank=test, keep="all", details=True
    ).table
    table = table[(table.p_kind == "analytic") & (table.p < 0.01)]
    if not len(table):
        return np.zeros(0), np.zeros(0)
    scores, guarded = table[test].to_numpy(), test == "smooth" and not is_light(x, y)
    if guarded:
        # With heavy ties, the p of smooth is that of the guarded score.
        pairs = gpudep.pairwise(x[:, None], GUARD, other=ys[:, table.y]).table
        scores = pairs.iloc[:, 3].to_numpy()
    true = tails_by_splitting(x, y, GUARD if guarded else [test], scores, population)
    known = (true > 1e-13) & (true < 1e-3)
    return true[known], (table.p / true).to_numpy()[known]
