"""Counts what a GPU would do for each pair: python -m bench.cuda [--lines] [WORD ...]

Each job runs on the machine code that NVRTC makes for sm_89, and its scores are compared with the
CPU's. Words choose among the jobs. No GPU is needed. The exit status is 1 if a score differs or a
limit is passed.
"""

import argparse
import sys
from contextlib import closing
from typing import NamedTuple

import numpy as np

import gpudep
from devtools.stand_in import StandIn
from devtools.warps.gpu import interpreted
from devtools.warps.tally import Tally
from gpudep.data.converting import as_columns
from gpudep.data.pairs import Batch, PairSet
from gpudep.data.table import Table
from gpudep.engine.choice import Demand, choose
from gpudep.engine.schedule import DEFAULT_MEMORY
from gpudep.engine.scorer import Scorer, Task
from gpudep.inference.draws import Sources
from gpudep.inference.tails.analytic import formula_for
from gpudep.inference.tails.formula import Pairs
from gpudep.inference.tails.splitting import Splitting
from gpudep.measures import as_measure

KINDS = ("plain", "ties", "gaps")
RUN = 16
"""A screen shuffles one pair this often before it takes the next."""
COVARIATES = 2
POPULATION, REACH = 256, 1e-2
"""Of splitting, which then takes seven levels."""
CANDIDATE_R = 0.4


class Work(NamedTuple):
    measure: str
    samples: int
    variables: int
    most_cycles: tuple[int, ...]
    """For each kind of table."""
    fewest_warps: int = 1
    tolerance: float = 0
    form: str = ""
    """Observed pairs, or "design" for those with covariates, or "draw", "splitting" or "tail"."""

    def __str__(self):
        return f"{self.measure} {self.form}".strip() + f", n = {self.samples}"


WORK = [
    Work("tice", 100, 256, (110, 110, 220), 16),
    Work("tice", 1000, 256, (260, 260, 1100), 8),
    Work("mice", 200, 32, (21_000,) * 3, 8),
    Work("mice:alpha=0.6", 1000, 16, (70_000,) * 3, 8),
    Work("tice", 100, 128, (563, 561, 548), 16, form="draw"),
    Work("tice", 1000, 64, (2276, 2316, 2623), 8, form="draw"),
    Work("fastmi", 200, 16, (19_132,), tolerance=1e-5),
    Work("cim", 200, 16, (43_356,), tolerance=1e-9),
    Work("dcor", 200, 16, (11_976,), tolerance=1e-9),
    Work("smooth", 100, 192, (550, 550, 2500), tolerance=1e-3),
    Work("smooth", 100, 128, (1500,) * 3, tolerance=1e-3, form="draw"),
    Work("smooth", 100, 48, (1100, 1100, 9200), tolerance=1e-3, form="design"),
    Work("smooth", 100, 5, (1150,) * 3, tolerance=1e-3, form="splitting"),
    Work("tice", 100, 9, (270,) * 3, form="splitting"),
    Work("pearson", 100, 32, (38_000, 38_000, 68_000), tolerance=1e-6, form="tail"),
    Work("maxcor", 100, 48, (4000, 6200, 4500), tolerance=1e-3),
]
COLUMNS = (
    *("least_cycles", "busiest_unit", "warp_instructions", "shared_wavefronts", "global_sectors"),
    *("registers", "local_bytes", "resident_warps"),
)


def make_table(work, kind):
    """Independent uniform columns. Ties are n / 4 levels, and gaps are 5% of the values."""
    random = np.random.default_rng(0)
    table = random.random((work.samples, work.variables))
    if kind == "ties":
        table = np.floor(table * (work.samples // 4))
    if kind == "gaps":
        table[random.random(table.shape) < 0.05] = np.nan
    return table


def observed(work, table, backend):
    options = {"backend": backend, "threads": 1, "progress": False}
    if work.form == "design":
        options["covariates"] = np.random.default_rng(1).random((work.samples, COVARIATES))
    found = gpudep.pairwise(table, work.measure, **options).table.iloc[:, 3].to_numpy()
    return found, len(found)


def drawn(work, scorer, task):
    x = np.arange(len(scorer.table) - 1)
    found = scorer(task, Batch.of(x, x + 1, np.full(len(x), RUN), RUN * x))[0]
    return found, len(found)


def split(work, scorer, task):
    """The cost is that of each score, with its share of making and moving the matchings."""
    x = np.arange(len(scorer.table) - 1)
    sources = Sources(x, x + 1, np.arange(len(x) + 1), x)
    splitting = Splitting(sources, x, np.full(len(x), np.inf), POPULATION, REACH)
    found = splitting.run(scorer, task, sources.first_pairs(x))
    return found["p"], found["scores"].sum()


def tails(work, scorer, task):
    """The p of every pair by its formula, as if each were a candidate."""
    pairs = PairSet.within(len(scorer.table))
    x, y = pairs.span(0, len(pairs))
    described = Pairs(x, y, scorer.table.complete(x, y), light=np.zeros(len(x), bool))
    formula = formula_for(task.measures[0], scorer.table)
    return formula.tails(scorer, described, np.full(len(x), CANDIDATE_R)).log_p, len(x)


def scores(work, table, backend):
    """What the work gives, and how many scores it took."""
    if work.form in ("", "design"):
        return observed(work, table, backend)
    measures = (as_measure(work.measure),)
    (chosen,) = choose(Demand(backend, [measures], work.samples, 0, None))
    columns = as_columns(table).usable
    ranked = Table(list(columns), list(columns.values()), work.samples, work.form == "tail")
    with closing(Scorer(ranked, chosen, DEFAULT_MEMORY, 1)) as scorer:
        run = {"draw": drawn, "splitting": split, "tail": tails}[work.form]
        return run(work, scorer, Task(measures, key=7))


def count(gpu, work, kind, lines):
    """Prints a row, and gives whether all is well."""
    table, known = make_table(work, kind), None
    expected, _ = scores(work, table, "cpu")
    # A kernel checks itself at its first use, so only a run without a first use is counted.
    scores(work, table if work.form == "draw" else table[:, :3], "cuda")
    while known != gpu.used:
        known, gpu.tally = set(gpu.used), Tally()
        found, scored = scores(work, table, "cuda")
    facts, limit = gpu.tally.summary(scored), work.most_cycles[KINDS.index(kind)]
    faults = {
        "differs from the CPU": not np.allclose(found, expected, 0, work.tolerance),
        f"over {limit:,} cycles": facts["least_cycles"] > limit,
        "too few warps": facts["resident_warps"] < work.fewest_warps,
        "local memory": any(kernel["local_bytes"] for kernel in facts["kernels"]),
    }
    cells = [f"{v:,.0f}" if not isinstance(v, str) else v for v in map(facts.get, COLUMNS)]
    verdict = ", ".join(name for name, fault in faults.items() if fault) or "ok"
    print("|", " | ".join([str(work), kind, *cells, verdict]), "|", flush=True)
    for line in gpu.tally.hottest(scored, lines):
        print("{0:12,.1f} {1:6} {2:11,.1f} {3:10,.1f}  {6}".format(*line.values()))
    return verdict == "ok"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="such as: mice 200 ties")
    parser.add_argument(
        "--lines",
        type=int,
        nargs="?",
        const=15,
        default=0,
        help="list the busiest source lines, with instructions, lanes, wavefronts and sectors",
    )
    options = parser.parse_args()
    StandIn()
    print("|", " | ".join(["work", "table", *COLUMNS, "verdict"]), "|")
    print("|---" * (len(COLUMNS) + 3) + "|")
    with interpreted() as gpu:
        passed = [
            count(gpu, work, kind, options.lines)
            for work in WORK
            for kind in KINDS[: len(work.most_cycles)]
            if set(options.words) <= {*str(work).replace(",", " ").replace(":", " ").split(), kind}
        ]
    return 0 if passed and all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
