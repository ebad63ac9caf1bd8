"""A screen of all pairs of genes in a single-cell study of full size.

python -m bench.cells [GENES [CELLS [THREADS]]]
"""

import resource
import sys
import time

import numpy as np
from scipy import sparse

import gpudep

GENES, CELLS = 20_000, 50_000
PROGRAMMES, MEMBERS = 20, 100
USUAL_MEAN, SPREAD_OF_MEANS = 0.0135, 1.8
"""The genes' means are log-normal. With these, about 5% of the counts are not zero."""
SPREAD_OF_DEPTHS = SPREAD_OF_PROGRAMMES = 0.5


def counts(genes, cells):
    """The table, and each gene's programme or -1."""
    random = np.random.default_rng(0)
    depths = random.lognormal(0, SPREAD_OF_DEPTHS, cells)
    activities = random.lognormal(0, SPREAD_OF_PROGRAMMES, (PROGRAMMES, cells))
    programmes = np.full(genes, -1)
    members = random.choice(genes, PROGRAMMES * MEMBERS * genes // GENES, replace=False)
    programmes[members] = np.arange(len(members)) % PROGRAMMES

    rows, values = [], []
    means = random.lognormal(np.log(USUAL_MEAN), SPREAD_OF_MEANS, genes)
    for mean, programme in zip(means, programmes, strict=True):
        column = random.poisson(mean * depths * (activities[programme] if programme >= 0 else 1))
        rows.append(np.flatnonzero(column).astype(np.int32))
        values.append(column[rows[-1]].astype(np.float32))
    offsets = np.cumsum([0, *map(len, rows)], dtype=np.int32)
    stored = np.concatenate(values), np.concatenate(rows), offsets
    return sparse.csc_array(stored, shape=(cells, genes)), programmes


def main(genes=GENES, cells=CELLS, threads=None):
    table, programmes = counts(genes, cells)
    print(f"{table.nnz / genes / cells:.1%} of the counts are not zero", flush=True)

    began, began_cpu = time.perf_counter(), time.process_time()
    result = gpudep.screen(
        table, test="smooth", depth=True, rank="maxcor", top=10_000, threads=threads, progress=True
    )
    minutes, cpu_minutes = (
        (time.perf_counter() - began) / 60,
        (time.process_time() - began_cpu) / 60,
    )

    x, y = (programmes[result.table[side]] for side in "xy")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(
        f"{result.info['pairs_tested']:,} pairs, {result.info['pairs_significant']:,} discoveries"
    )
    print(f"{np.mean((x == y) & (x >= 0)):.1%} of the top {len(x):,} lie within a programme")
    print(f"{np.mean((x < 0) & (y < 0)):.1%} of them are of two genes without one")
    print(f"{minutes:.1f} minutes, {cpu_minutes:.1f} CPU minutes, {peak:.1f} GB with the table")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
