"""Makes the tables of the smooth test's null, in about ten minutes of one core.

    python tools/smooth_tails.py

Each line of a table holds the scores that unrelated variables reach with a chance of exp(-depth).
"""

import json
from pathlib import Path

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
from gpudep.inference.tails.mixtures import normal_quantiles
from gpudep.inference.tails.splitting import Splitting
from gpudep.measures.smooth import MOST_TERMS, Smooth, block_sizes

OUTPUT = Path(__file__).parents[1] / "gpudep/inference/tails/smooth_tails.json"

# Closer where the curve bends, and down to a chance of 1e-16.
DEPTHS = np.linspace(0.03, np.sqrt(16 * np.log(10)), 48) ** 2

NORMAL_DRAWS = 600_000
"""They give a tail to about 2%."""

# From 32 samples on an untied variable has 16 terms and not 15, so both 31 and 32 are here.
SAMPLES = (20, 22, 24, 27, 31, 32, 37, 45, 56, 72, 100, 150, 250, 500, 1000)
PLAIN_DRAWS = 1_000_000
PLAIN_DEPTH = 7.0
"""Plain shuffles have 900 hits here. Splitting takes over below."""
POPULATION = 16_384
"""Splitting is then within 4% at 1e-4, and within 8% at 1e-16 (one standard error)."""
SCORES = np.arange(0, 45, 0.05)


def untied_quantiles(n):
    """By shuffling a pair of n samples without ties."""
    line = np.arange(n)
    null = gpudep.permutation_test(line, line, "smooth", permutations=PLAIN_DRAWS)
    shallow = np.quantile(null.null_distribution, -np.expm1(-DEPTHS))

    table, pair = Table("xy", [Column(line)] * 2, n, with_values=False), PairSet.within(2)
    sources = Sources(*pair.span(0, 1), np.arange(2), first_draws(np.array([n])))
    reach = np.exp(-DEPTHS[-1] - 1)
    splitting = Splitting(sources, np.zeros(len(SCORES), int), SCORES, POPULATION, reach)
    task = Task((Smooth(),), key=seed_key(0))
    with Runner(table, pair, task.measures, RunOptions(progress=False), {}) as runner:
        found = runner.reduce("splitting", task, sources.first_pairs(np.arange(1)), splitting)
    passed = found["passed"]
    deep = np.interp(DEPTHS, -np.log(found["p"][passed]), SCORES[passed])

    return np.maximum.accumulate(np.where(DEPTHS < PLAIN_DEPTH, shallow, deep))


def main():
    random = np.random.default_rng(0)
    terms = [(a, b) for a in range(1, MOST_TERMS + 1) for b in range(a, MOST_TERMS + 1)]
    lines = {"depths": DEPTHS}
    lines |= {
        f"normal {a} {b}": normal_quantiles(
            (block_sizes(a), block_sizes(b)), DEPTHS, NORMAL_DRAWS, random
        )
        for a, b in terms
    }
    lines |= {f"untied {n}": untied_quantiles(n) for n in SAMPLES}

    written = [f'"{name}": {json.dumps(line.round(6).tolist())}' for name, line in lines.items()]
    OUTPUT.write_text("{\n" + ",\n".join(written) + "\n}\n")


if __name__ == "__main__":
    main()
