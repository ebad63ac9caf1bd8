"""Reproduces published tables: python -m bench.accuracy [staircase] [fastmi] [midi]"""

import sys

import numpy as np
import pandas as pd
from numpy import pi, sin
from scipy import special
from sklearn.feature_selection import mutual_info_regression

import gpudep


def each_row(x, y, measure):
    pairs = np.repeat(np.arange(len(x)), 2).reshape(-1, 2)
    return gpudep.pairwise(x.T, measure, other=y.T, pairs=pairs).table[measure].to_numpy()


def staircase():
    """Karra and Mili (2018), table 1. Their tau_N is the ordinary tau-b."""
    x = np.arange(1000)
    return pd.DataFrame(
        {
            "levels": levels,
            "tau_N, paper": paper,
            "kendall": gpudep.score(x, x * levels // 1000, "kendall"),
            "tau_KL, paper": 1,
            "tau_kl": gpudep.score(x, x * levels // 1000, "tau_kl"),
        }
        for levels, paper in ((2, 0.71), (4, 0.87), (8, 0.93))
    )


def gaussian(random, tau, size):
    """Samples of a copula with this Kendall's tau, and its mutual information."""
    rho, (a, b) = sin(pi * tau / 2), random.normal(size=(2, *size))
    return special.ndtr([a, rho * a + np.sqrt(1 - rho**2) * b]), -np.log(1 - rho**2) / 2


def clayton(random, tau, size):
    theta = 2 * tau / (1 - tau)

    def generators(shape):
        return random.exponential(size=(2, *shape)) / random.gamma(1 / theta, size=shape)

    t = generators((2_000_000,))
    log_density = (
        np.log1p(theta)
        + (1 + 1 / theta) * np.log1p(t).sum(0)
        - (2 + 1 / theta) * np.log1p(t.sum(0))
    )
    return (1 + generators(size)) ** (-1 / theta), log_density.mean()


def gumbel(random, tau, size):
    theta = 1 / (1 - tau)

    def minus_logs(shape):
        # A positive stable variable, by Kanter's formula.
        angle, wait, a = random.uniform(0, pi, shape), random.exponential(size=shape), 1 / theta
        stable = sin(a * angle) / sin(angle) ** theta * (sin((1 - a) * angle) / wait) ** (theta - 1)
        return (random.exponential(size=(2, *shape)) / stable) ** a

    x = minus_logs((2_000_000,))
    s = (x**theta).sum(0) ** (1 / theta)
    log_density = (
        x.sum(0)
        - s
        + (theta - 1) * np.log(x).sum(0)
        + (1 - 2 * theta) * np.log(s)
        + np.log(s + theta - 1)
    )
    return np.exp(-minus_logs(size)), log_density.mean()


def fastmi():
    """RMSE in nats over 200 samples, beside scikit-learn's nearest-neighbour estimator."""
    random, rows = np.random.default_rng(0), []
    settings = [(gaussian, 0)] + [
        (c, tau) for c in (gaussian, clayton, gumbel) for tau in (0.1, 0.3, 0.5, 0.7, 0.9)
    ]
    for copula, tau in settings:
        (u, v), truth = copula(random, tau, (200, 1000))
        rows.append({"copula": f"{copula.__name__} {tau}", "MI": truth})
        for n in (64, 256, 1000):
            x, y = u[:, :n], v[:, :n]
            theirs = [
                mutual_info_regression(a[:, None], b, random_state=0)[0]
                for a, b in zip(x, y, strict=True)
            ]
            for name, found in (
                ("fastmi", each_row(x, y, "fastmi")),
                ("sklearn", np.array(theirs)),
            ):
                rows[-1][f"{name} {n}"] = np.sqrt(np.mean((found - truth) ** 2))
    return pd.DataFrame([*rows, {"copula": "mean", **pd.DataFrame(rows).iloc[:, 2:].mean()}])


def curve(function):
    return lambda random, size: ((x := random.random(size)), function(x))


def circle(random, size):
    x = random.random(size)
    return x, np.sqrt(1 - (2 * x - 1) ** 2) * random.choice([-1, 1], size)


def normal(rho):
    return lambda random, size: (
        special.ndtri(gaussian(random, 2 * np.arcsin(rho) / pi, size)[0])
        if rho < 1
        else [random.normal(size=size)] * 2
    )


# Jain and Murthy (2016), tables 2 and 3, at n = 1,000, 2,000, 5,000 and 10,000.
MIDI_TABLE = {
    "x": (curve(lambda x: x), 0.9969, 0.9971, 0.9978, 0.9992),
    "x^2": (curve(np.square), 0.9969, 0.9980, 0.9980, 0.9983),
    "(x-1/2)^2": (curve(lambda x: (x - 0.5) ** 2), 0.9792, 0.9856, 0.9916, 0.9941),
    "10^x": (curve(lambda x: 10**x), 0.9770, 0.9940, 0.9940, 0.9941),
    "sin(10 pi x + x)": (curve(lambda x: sin(10 * pi * x + x)), 0.8705, 0.9235, 0.9625, 0.9783),
    "sin(16 pi x)": (curve(lambda x: sin(16 * pi * x)), 0.8299, 0.8544, 0.9456, 0.9658),
    "sin(13 pi x)": (curve(lambda x: sin(13 * pi * x)), 0.8700, 0.9189, 0.9588, 0.9655),
    "sin(7 pi x(1+x))": (
        curve(lambda x: sin(7 * pi * x * (1 + x))),
        0.8470,
        0.8966,
        0.9471,
        0.9625,
    ),
    "circle": (circle, 0.4732, 0.4903, 0.5000, 0.5000),
    "independent normal": (normal(0), 0.0070, 0.0030, 0.0030, 0.0020),
    "independent uniform": (
        lambda random, size: random.random((2, *size)),
        0.053,
        0.048,
        0.040,
        0.034,
    ),
    "normal 1": (normal(1), 0.8007, 0.8181, 0.8176, 0.8211),
    "normal 0.95": (normal(0.95), 0.6701, 0.6727, 0.6775, 0.6624),
    "normal 0.9": (normal(0.9), 0.5400, 0.5517, 0.5593, 0.5431),
    "normal 0.8": (normal(0.8), 0.3721, 0.3708, 0.3778, 0.3597),
    "normal 0.7": (normal(0.7), 0.2545, 0.2801, 0.3008, 0.2683),
    "normal 0.6": (normal(0.6), 0.2165, 0.2014, 0.2005, 0.1774),
    "normal 0.5": (normal(0.5), 0.1630, 0.1568, 0.1192, 0.1266),
    "normal 0.3": (normal(0.3), 0.1377, 0.0446, 0.0475, 0.0406),
    "normal 0.01": (normal(0.01), 0.0084, 0.0047, 0.0017, 0.0008),
}


def midi():
    """The paper's value, apparently of one sample, beside our mean and sd over 100."""
    random, rows = np.random.default_rng(0), []
    for name, (sample, *published) in MIDI_TABLE.items():
        for n, paper in zip((1000, 2000, 5000, 10_000), published, strict=True):
            found = each_row(*sample(random, (100, n)), "midi")
            near = abs(found.mean() - paper) <= 2 * found.std(ddof=1)
            rows.append((name, n, paper, found.mean(), found.std(ddof=1), int(near)))
    rows.append(("all", None, None, None, None, sum(row[-1] for row in rows)))
    return pd.DataFrame(rows, columns=["data", "n", "paper", "mean", "sd", "within 2 sd"])


if __name__ == "__main__":
    for table in (staircase, fastmi, midi):
        if table.__name__ in sys.argv or len(sys.argv) == 1:
            print(table.__doc__, table().round(4).to_string(index=False, na_rep=""), "", sep="\n")
