"""The smooth test: its power beside TICe's."""

import numpy as np
import pytest

import gpudep

TESTS, LEVEL = ["smooth", "tice", "tice:cells=30"], 1e-4

# x is uniform, e and f are noise, s is a random sign, and u and z are uniform and normal.
SHAPES = {
    "line": lambda x, e, f, s, u, z: (x, x + e),
    "exponential": lambda x, e, f, s, u, z: (x, 2 ** (10 * x - 10) + e),
    "step": lambda x, e, f, s, u, z: (x, (x > 0.5) + e),
    "parabola": lambda x, e, f, s, u, z: (x, 4 * (x - 0.5) ** 2 + e),
    "cubic": lambda x, e, f, s, u, z: (x, 4 * (2 * x - 1) ** 3 - 3 * (2 * x - 1) + e),
    "2 periods": lambda x, e, f, s, u, z: (x, np.sin(4 * np.pi * x) + e),
    "8 periods": lambda x, e, f, s, u, z: (x, np.sin(16 * np.pi * x) + e),
    "spike": lambda x, e, f, s, u, z: (x, np.exp(-(((x - 0.3) / 0.05) ** 2)) + e),
    "circle": lambda x, e, f, s, u, z: (np.cos(2 * np.pi * x) + f, np.sin(2 * np.pi * x) + e),
    "cross": lambda x, e, f, s, u, z: (x, s * (x - 0.5) + e),
    "funnel": lambda x, e, f, s, u, z: (x, x * z + e),
    "checkerboard": lambda x, e, f, s, u, z: (x + f, ((4 * x) // 1 % 2 + 1 + s + u) / 4 + e),
}


def powers(sample, n, random):
    """Each test's power, as a function of the noise and the number of samples drawn."""
    unrelated = np.hstack(sample(random, n, 600, 6.0))
    unrelated = random.permuted(unrelated, axis=0)
    bars = gpudep.pairwise(unrelated, TESTS).table.iloc[:, 3:].quantile(1 - LEVEL).to_numpy()

    def at(noise, count):
        pairs = np.arange(2 * count).reshape(2, -1).T
        table = gpudep.pairwise(
            np.hstack(sample(random, n, count, noise)), TESTS, pairs=pairs
        ).table
        return (table.iloc[:, 3:].to_numpy() > bars).mean(axis=0)

    return at


def at_80_percent(power):
    """Each test's power, at the noise where the best of them has about 80%."""
    low, high = 0.003, 6
    for _ in range(9):
        noise = (low * high) ** 0.5
        low, high = (noise, high) if power(noise, 400).max() > 0.8 else (low, noise)
    return 100 * power(noise, 2000)


@pytest.mark.parametrize("n", [100, 500])
def test_power_over_twelve_shapes(n, record):
    random, shape = np.random.default_rng(0), None

    def sample(random, n, count, noise):
        (x, u), (e, f, z) = random.random((2, n, count)), random.normal(size=(3, n, count))
        return SHAPES[shape or "line"](
            x, noise * e, noise * f, random.choice([-1, 1], x.shape), u, z
        )

    power, found = powers(sample, n, random), []
    for shape in SHAPES:  # noqa: B007
        found.append(at_80_percent(power))
    record("mean power at 1e-4", n=n, **dict(zip(TESTS, np.mean(found, axis=0), strict=True)))


@pytest.mark.parametrize("zeros", [0.7, 0.9])
def test_power_among_zeros(zeros, record):
    def sample(random, n, count, noise):
        x, e = random.normal(size=(2, n, count))
        return [np.maximum(v - np.quantile(v, zeros, axis=0), 0) for v in (x, x + noise * e)]

    found = at_80_percent(powers(sample, 200, np.random.default_rng(0)))
    record("power among zeros", zeros=str(zeros), **dict(zip(TESTS, found, strict=True)))
