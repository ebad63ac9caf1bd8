"""Trials of the strength, of whole categories, of differences between groups and of vectors.

python -m bench.kinds [TRIAL ...]
"""

import logging
import sys

import numpy as np
import pandas as pd
from scipy import linalg, stats

import gpudep

ANY_KIND = {"test": "smooth", "rank": "maxcor", "keep": "all"}


def matched(x, y, **options):
    """Screens column i of x against column i of y."""
    x, y = pd.DataFrame(x).add_prefix("x"), pd.DataFrame(y).add_prefix("y")
    pairs = list(zip(x, y, strict=True))
    return gpudep.screen(pd.concat([x, y], axis=1), pairs=pairs, **ANY_KIND | options).table


def normal_pairs(random, n, r, pairs):
    x, noise = random.normal(size=(2, n, pairs))
    return x, r * x + np.sqrt(1 - r * r) * noise


def strength(random):
    """The mean error of maxcor for normal pairs, and how often its interval covers r."""
    for covariates in (0, 2):
        for n in (50, 100, 300, 1000):
            cells = []
            for r in (0.3, 0.5, 0.7, 0.9):
                found = []
                for _ in range(4):
                    x, y = normal_pairs(random, n, r, 100)
                    known = random.normal(size=(n, covariates))
                    effect = 0.7 * known.sum(axis=1, keepdims=True)
                    design = {"covariates": known} if covariates else {}
                    found.append(matched(x + effect, y + effect, details=True, **design))
                table = pd.concat(found)
                covered = (table["maxcor_low"] <= r) & (r <= table["maxcor_high"])
                cells.append(f"{table['maxcor'].mean() - r:+.3f} {covered.mean():.0%}")
            print(f"{covariates} covariates, n = {n}:", *cells, sep="   ")


def strength_of_noise(random):
    size = 1000, 60
    tables = {
        "continuous": random.normal(size=size),
        "rare": 1.0 * (random.random(size) < 0.01),
        "sparse": random.poisson(0.1, size),
        "half missing": np.where(random.random(size) < 0.5, np.nan, random.normal(size=size)),
    }
    for name, table in tables.items():
        scores = gpudep.pairwise(table, measures=["maxcor", "mice"]).table
        print(f"{name}: maxcor {scores['maxcor'].mean():.3f}, MICe {scores['mice'].mean():.3f}")


def categories(random, n, levels, count, uneven=False):
    shares = 1 / np.arange(1, levels + 1) ** uneven
    codes = random.choice(levels, (n, count), p=shares / shares.sum())
    return pd.DataFrame(codes).map("level {}".format).add_prefix("c")


def category_size(random):
    """The shares of p at or under 0.05 and 1e-4, over those levels."""
    n, count = 300, 230
    for levels in (3, 10, 30):
        for uneven in (False, True):
            left = categories(random, n, levels, count, uneven)
            others = {
                "categories": categories(random, n, levels, count, uneven).add_prefix("other "),
                "numbers": pd.DataFrame(random.normal(size=(n, count))),
            }
            for name, other in others.items():
                p = gpudep.screen(left, other=other, categories="whole", **ANY_KIND).table["p"]
                sizes = [f"{(p <= level).mean() / level:.2f}" for level in (0.05, 1e-4)]
                print(f"{levels} levels, {uneven=}, against {name}:", *sizes, flush=True)


def category_power(random):
    n, count, level = 300, 500, 0.001
    for levels, spread in ((3, 0.24), (10, 0.31)):
        means = stats.zscore(np.arange(levels)) * spread
        codes = random.integers(levels, size=(n, count))
        y = means[codes] + random.normal(size=codes.shape)
        p = matched(pd.DataFrame(codes).map("level {}".format), y, categories="whole")["p"]
        peer = [
            stats.kruskal(*(values[own == at] for at in range(levels))).pvalue
            for own, values in zip(codes.T, y.T, strict=True)
        ]
        powers = (np.mean(np.array(own) <= level) for own in (p, peer))
        print("{} levels: smooth {:.0%}, Kruskal-Wallis {:.0%}".format(levels, *powers))


def differences(random):
    """The share of pairs with p at or under 0.05 and 0.001, in three groups of 100."""
    group = np.repeat(np.arange(3), 100)
    x, noise = random.normal(size=(2, len(group), 1000))
    g = group[:, None]
    cases = {
        "slopes of 0.6, 0 and 0.6": (x, 0.6 * (g != 1) * x + noise),
        "a U in one group": (x, (g == 1) * x * x + noise),
        "a shallow U in one group": (x, 0.6 * (g == 1) * x * x + noise),
        "one slope, other means and scales": (x * (1 + g) + g, (0.6 * x + noise) * (3 - g) + g),
        "one U": (x, x * x + noise),
        "unrelated": (x + g, noise * (1 + g)),
    }
    for name, pairs in cases.items():
        p = matched(*pairs, differs=group)["p"]
        print(f"{name}: {(p <= 0.05).mean():.3f} {(p <= 0.001).mean():.4f}")


def vectors(random):
    """The mean error in nats of fastMI for 2 + 2 normal variables at n = 256."""
    within = linalg.block_diag(*([[1, r], [r, 1]] for r in (1 / 3, 2 / 3)))
    shapes = {
        "AR-1": lambda rho: linalg.toeplitz(rho ** np.arange(4)),
        "compound symmetry": lambda rho: np.where(np.eye(4), 1, rho),
        "blocks": lambda rho: np.where(within, within, rho),
    }
    for name, shape in shapes.items():
        errors = []
        for rho in np.linspace(0, 0.5, 6):
            matrix = shape(rho)
            parts = linalg.det(matrix[:2, :2]) * linalg.det(matrix[2:, 2:])
            truth = np.log(parts / linalg.det(matrix)) / 2
            samples = random.multivariate_normal(np.zeros(4), matrix, (20, 256))
            found = [gpudep.score(own[:, :2], own[:, 2:], "fastmi") for own in samples]
            errors.append(f"{np.mean(found) - truth:+.3f}")
        print(f"{name}:", *errors, flush=True)


TRIALS = [strength, strength_of_noise, category_size, category_power, differences, vectors]

if __name__ == "__main__":
    logging.getLogger("gpudep").setLevel(logging.ERROR)
    for trial in TRIALS:
        if trial.__name__ in sys.argv[1:] or not sys.argv[1:]:
            print(f"== {trial.__name__}", flush=True)
            trial(np.random.default_rng(0))
