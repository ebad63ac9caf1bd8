"""Made-up studies, for the tests and for `make test-nulls`.

A design gives its arguments of `screen`, and `draw(extra)`, which makes one variable. `extra` is
added to the variable's own noise, so that 0 gives an unrelated variable.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

import gpudep


class Study(NamedTuple):
    numbers: list
    factors: list
    draw: object
    as_strata: bool = False

    @property
    def rows(self):
        return len((self.numbers + self.factors)[0])

    @property
    def options(self):
        words = [pd.Categorical(labels.astype(str)) for labels in self.factors]
        facts = pd.DataFrame(dict(enumerate([*self.numbers, *words]))).add_prefix("fact")
        return {"strata" if self.as_strata else "covariates": facts}

    @property
    def columns(self):
        """The true design, as a textbook's regression would have it."""
        dummies = [labels[:, None] == np.unique(labels)[1:] for labels in self.factors]
        return np.column_stack([np.ones(self.rows), *self.numbers, *dummies])


def three_factors(random, n=120, count=3):
    labels = [random.integers(levels, size=n) for levels in (4, 5, 3)[:count]]

    def draw(extra):
        return sum(random.normal(0, 1.5, 5)[x] for x in labels) + extra + random.normal(size=n)

    return Study([], labels, draw)


def one_factor(random):
    return three_factors(random, count=1)


def two_factors(random):
    return three_factors(random, count=2)


def scaling_batches(random, n=240):
    batch = np.arange(n) % 4

    def draw(extra):
        spread = np.array([0.4, 1, 1, 3]) * random.lognormal(0, 0.2, 4)
        return random.normal(0, 2, 4)[batch] + spread[batch] * (extra + random.normal(size=n))

    return Study([], [batch], draw, as_strata=True)


def curved_age(random, n=240, noise="normal"):
    age = random.uniform(20, 80, n)

    def draw(extra):
        return np.cos(age / 12) * random.normal(0, 2) + extra + getattr(random, noise)(size=n)

    return Study([age], [], draw)


def skewed_age(random):
    return curved_age(random, 1000, "exponential")


def five_numbers(random, n=300):
    numbers = random.normal(size=(5, n))

    def draw(extra):
        return random.normal(0, 0.7, 5) @ numbers + extra + random.normal(size=n)

    return Study(list(numbers), [], draw)


def yes_no(random, n=600):
    age, sex = random.normal(size=n), random.integers(2, size=n)

    def draw(extra):
        odds = random.uniform([-4, 0.5, 0], [-1, 1.5, 1.5]) @ [np.ones(n), age, sex]
        return 1.0 * (random.random(n) < expit(odds + extra))

    return Study([age], [sex], draw)


def poisson(random, n=240, shape=None):
    depth = 10 ** random.uniform(-0.5, 0.5, n)

    def draw(extra):
        mean = 10 ** random.uniform(-1.3, 2) * depth * np.exp(0.7 * extra)
        return 1.0 * random.poisson(mean * (random.gamma(shape, 1 / shape, n) if shape else 1))

    return Study([np.log(depth)], [], draw)


def negative_binomial(random):
    return poisson(random, shape=1)


def visits(random, n=200, each=8):
    subject = np.arange(n) // each

    def draw(extra):
        return random.normal(0, 2, n // each)[subject] + extra + random.normal(size=n)

    return Study([], [subject], draw, as_strata=True)


def twins(random):
    return visits(random, each=2)


DESIGNS = [
    *(one_factor, two_factors, three_factors, scaling_batches, curved_age, skewed_age),
    *(five_numbers, yes_no, poisson, negative_binomial, visits, twins),
]

WALKS = {
    "drifting walk": lambda r, size: r.normal(1, 1, size).cumsum(0),
    "plain walk": lambda r, size: r.normal(0, 1, size).cumsum(0),
    "walk of a walk": lambda r, size: r.normal(0.2, 1, size).cumsum(0).cumsum(0),
    "growth": lambda r, size: np.exp(r.normal(0.02, 0.03, size).cumsum(0)),
}


def unrelated(design, width, missing=0.0, seed=7):
    """A table and its arguments. Half of the missing values fall on the first fifth of the rows."""
    random = np.random.default_rng(seed)
    study = design(random)
    table = np.column_stack([study.draw(0) for _ in range(width)])
    chance = missing * (0.5 + 2.5 * (np.arange(study.rows) < study.rows / 5))
    table[random.random(table.shape) < chance[:, None]] = np.nan
    return table, study.options


def missing_by_the_other(design, count):
    """A table and its arguments. A value is likelier to be missing where its partner is high."""
    table, options = unrelated(design, 2 * count)
    high = np.roll(table > np.median(table, axis=0), count, axis=1)
    table[np.random.default_rng(0).random(table.shape) < 0.4 * high] = np.nan
    return table, options | {"pairs": np.arange(2 * count).reshape(2, -1).T}


_SHAPES = {"line": (lambda w: w, 4.8), "U": (lambda w: (w * w - 1) / 2**0.5, 7.5)}
_HARDER = {yes_no: 3.2, poisson: 1.1, negative_binomial: 2.2, twins: 1.45}
POWER_LEVEL = 1e-3


def related(design, shape, count):
    """The study, and for each pair an x that follows the design and a y that follows x."""
    random, (curve, size) = np.random.default_rng(0), _SHAPES[shape]
    study = design(random)
    own, known = random.normal(size=(count, study.rows)), study.columns[:, 1:]
    known = known / known.std(axis=0) / np.sqrt(known.shape[1])
    xs = own + random.normal(size=(count, known.shape[1])) @ known.T
    size *= _HARDER.get(design, 1) / np.sqrt(study.rows)
    return study, xs, np.array([study.draw(size * curve(w)) for w in own])


def power(study, xs, ys, test):
    pairs = np.arange(2 * len(xs)).reshape(2, -1).T
    options = {"test": test, "rank": test, "correction": "none", "fdr": POWER_LEVEL}
    return len(gpudep.screen(np.vstack([xs, ys]).T, pairs=pairs, **options, **study.options)) / len(
        xs
    )


def power_of_regression(design, study, xs, ys):
    """Logistic for a yes-or-no outcome, and otherwise linear, with counts as logarithms."""
    known = study.columns
    if design in (curved_age, skewed_age):
        known = np.column_stack([known, np.cos(study.numbers[0] / 12)])
    if design is yes_no:
        gains = [
            _deviance(known, y) - _deviance(np.c_[known, x], y) for x, y in zip(xs, ys, strict=True)
        ]
        return np.mean(stats.chi2.sf(gains, 1) <= POWER_LEVEL)
    ys = np.log1p(ys) if design in (poisson, negative_binomial) else ys
    u, v = (side - (known @ np.linalg.lstsq(known, side.T)[0]).T for side in (xs, ys))
    squares = (u * v).sum(axis=1) ** 2 / (u * u).sum(axis=1) / (v * v).sum(axis=1)
    freedom = study.rows - known.shape[1] - 1
    return np.mean(stats.f.sf(freedom * squares / (1 - squares), 1, freedom) <= POWER_LEVEL)


def _deviance(columns, y):
    beta = np.zeros(columns.shape[1])
    for _ in range(8):
        p = expit(columns @ beta)
        beta += np.linalg.solve((columns.T * p * (1 - p)) @ columns, columns.T @ (y - p))
    return 2 * np.logaddexp(0, (1 - 2 * y) * (columns @ beta)).sum()
