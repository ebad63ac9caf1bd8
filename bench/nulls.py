"""The trials of the nulls at full size. It takes a few hours of one core.

python -m bench.nulls [TRIAL ...]
"""

import itertools
import logging
import sys
import warnings

import numpy as np
import pandas as pd

import gpudep
from devtools import design_trials as designs
from devtools import null_trials as trials
from devtools import tail_trials as tails
from devtools.places import EXTERNAL

WIDTH, SCREENS = 1500, 20
MARGINS = [
    ((100, 100), (100, 100)),
    ((180, 20), (170, 30)),
    ((150, 50), (120, 60, 20)),
    ((170, 27, 3), (160, 35, 5)),
    ((30, 30, 30), (30, 30, 30)),
    ((60, 30, 10), (50, 35, 15)),
]


def unrelated():
    for kind in trials.UNRELATED_KINDS:
        for gaps in (False, True):
            tables = (trials.unrelated(kind, gaps, seed, WIDTH) for seed in range(SCREENS))
            results = [gpudep.screen(table, seed=seed) for seed, table in enumerate(tables)]
            wrong = sum(len(result) > 0 for result in results)
            draws = np.mean([r.info["draws"] / r.info["pairs_tested"] for r in results])
            figure = f"{wrong} of {SCREENS} screens with a discovery; {draws:.1f} draws a pair"
            yield f"unrelated {kind}{', gaps' * gaps}", figure, wrong <= 3


def planted():
    for seed in range(3):
        table = gpudep.screen(trials.planted_genotypes(seed, WIDTH, 100)).table
        found = trials.planted_found(table, 100)
        yield (
            "100 planted genotype pairs",
            f"{found} found, {len(table) - found} others",
            found >= 90,
        )


def exact():
    for margins in MARGINS:
        tails, ratios = trials.ratios_to_exact(*margins, 10.0 ** -np.arange(3, 15))
        figure = f"{ratios.min():.2f} to {ratios.max():.2f} of it, down to {tails.min():.0e}"
        yield f"exact tail, {margins}", figure, 1 / 3 <= ratios.min() <= ratios.max() <= 5


def copied():
    table = np.random.default_rng(0).random((100, 3200))
    table[:, 1] = table[:, 0]
    result = gpudep.screen(table)
    first, draws = result.table.iloc[0], result.info["draws"] / result.info["pairs"]
    figure = f"q = {first.q:.0e}; {draws:.2f} draws a pair"
    yield "a copy among 5 million pairs", figure, first.y == 1 and first.q < 1e-6 and draws <= 1


def real_tables():
    who = pd.read_csv(EXTERNAL / "data/who.csv").drop(columns="CountryID").select_dtypes("number")
    return who, pd.read_csv(EXTERNAL / "data/spellman.csv").iloc[:, 1:]


def seeds():
    genes = real_tables()[1]
    for name, table in (("Spellman", genes), ("its first 1,000 genes", genes.iloc[:, :1000])):
        found = [
            gpudep.screen(table, seed=seed, top=1).info["pairs_significant"] for seed in range(5)
        ]
        yield (
            f"five seeds, {name}",
            f"{min(found):,} to {max(found):,}",
            max(found) <= 1.03 * min(found),
        )


def _audited(name, data, count, draws, **options):
    found, audit = trials.audit(data, count, draws, **options)
    ratios = (
        f"p over own at least {audit.least.min(initial=np.inf):.2f}, median {audit.typical:.2f}"
    )
    return f"audit, {name}", f"{len(audit.p)} of {found:,}; {ratios}", audit.passed


def audit():
    who, genes = real_tables()
    yield _audited("WHO", who, 400, 100_000, min_samples=50)
    yield _audited("Spellman", genes, 200, 1_000_000)
    for kind in trials.UNRELATED_KINDS:
        yield _audited(kind, trials.related_through_a_factor(kind, 0, 200), 100, 100_000)


def audit_measures():
    who, genes = real_tables()
    tables = {
        "WHO": who.iloc[:, ::4],
        "Spellman": genes.iloc[:, :300],
        "mixed": trials.related_through_a_factor("mixed", 0, 60, 100),
    }
    for test in (
        "spearman",
        "kendall",
        "tau_kl",
        "cim",
        "mice",
        "pearson",
        "dcor",
        "midi",
        "fastmi",
    ):
        for name, table in tables.items():
            draws = 10_000 if test in ("mice", "fastmi") else 50_000
            yield _audited(f"{test} on {name}", table, 40, draws, test=test, min_samples=20)


def analytic_size():
    for n, test, kind in itertools.product((30, 100, 500, 3000), tails.ANALYTIC_TESTS, tails.KINDS):
        ratios = []
        for missing in ("none", "at random"):
            x, y = tails.unrelated(kind, n, 1000, missing)
            ratios.append(tails.over_due(x, test, 1e-4, other=y))
        least = 0.4 if kind == "continuous" and n >= 300 else 0
        figure = "{:.2f} complete, {:.2f} with missing values".format(*ratios)
        yield (
            f"p <= 1e-4, {test}, {kind}, n = {n}",
            figure,
            least <= min(ratios) <= max(ratios) <= 1.3,
        )


def missing_by_the_other():
    for test, kind in itertools.product(tails.ANALYTIC_TESTS, tails.KINDS):
        table, pairs = tails.missing_by_the_other(kind, 300, 20_000)
        ratio = tails.over_due(table, test, 1e-2, pairs=pairs)
        yield f"p <= 0.01, missing by the other, {test}, {kind}", f"{ratio:.2f}", ratio <= 1.3


def analytic_depth():
    for test, margin in itertools.product(tails.ANALYTIC_TESTS, tails.MARGINS):
        sizes, partners = (10, 14, 23, 50, 100, 200, 500), dict.fromkeys([margin, "normal"])
        found = [tails.against_splitting(margin, p, n, test)[1] for n in sizes for p in partners]
        ratios = np.concatenate(found)
        figure = f"least {ratios.min():.2f}, median {np.median(ratios):.2f} of {len(ratios)}"
        yield f"against splitting, {test}, {margin}", figure, ratios.min() >= 1 / 3


def designs_size():
    for design, test in itertools.product(designs.DESIGNS, ("smooth", "spearman", "pearson")):
        tables = (designs.unrelated(design, 1001, missing) for missing in (0, 0.1))
        ratios = [tails.over_due(table, test, 1e-4, **options) for table, options in tables]
        table, options = designs.missing_by_the_other(design, 4000)
        by_other = tails.over_due(table, test, 0.05, **options)
        figure = "{:.2f} complete, {:.2f} missing; by the other at 0.05, {:.2f}".format(
            *ratios, by_other
        )
        yield f"p <= 1e-4, {test}, {design.__name__}", figure, max(*ratios, by_other) <= 1.4


def designs_tice():
    for design, missing in itertools.product(designs.DESIGNS, (0, 0.1)):
        tables = (designs.unrelated(design, 50, missing, seed) for seed in range(10))
        wrong = sum(len(gpudep.screen(t, rank="tice", **options)) > 0 for t, options in tables)
        yield (
            f"tice, {design.__name__}, {missing:.0%} missing",
            f"{wrong} of 10 screens",
            wrong <= 2,
        )


def designs_power():
    for design in designs.DESIGNS:
        line, curve = (designs.related(design, shape, 600) for shape in ("line", "U"))
        peer = designs.power_of_regression(design, *line)
        found = [designs.power(*line, test) for test in ("pearson", "spearman", "smooth")]
        figure = (
            "regression {:.2f}, pearson {:.2f}, spearman {:.2f}, smooth {:.2f}; U {:.2f}".format(
                peer, *found, designs.power(*curve, "smooth")
            )
        )
        yield f"power, {design.__name__}", figure, found[0] >= peer - 0.05


def real_depths():
    total = pd.read_csv(EXTERNAL / "data/pbmc_cells.csv.gz").total.to_numpy(float)
    means = pd.read_csv(EXTERNAL / "data/pbmc_counts.csv.gz", index_col=0).mean().to_numpy()
    random, expected = np.random.default_rng(0), np.outer(total / total.mean(), np.tile(means, 2))
    counts = random.poisson(expected * random.gamma(2, 0.5, expected.shape))
    for test in ("smooth", "spearman", "pearson"):
        ratios = [tails.over_due(counts, test, level, covariates=total) for level in (1e-3, 1e-4)]
        figure = "{:.2f} at 1e-3, {:.2f} at 1e-4".format(*ratios)
        yield f"unrelated genes at real depths, {test}", figure, max(ratios) <= 1.4


def walks():
    for (name, walk), test in itertools.product(
        designs.WALKS.items(), ("smooth", "pearson", "tice")
    ):
        tables = (walk(np.random.default_rng(seed), (200, 24)) for seed in range(10))
        wrong = sum(len(gpudep.screen(t, test=test, rank=test, series=True)) > 0 for t in tables)
        yield f"{name}, {test}", f"{wrong} of 10 screens", wrong <= 2


def main():
    logging.getLogger("gpudep").setLevel(logging.ERROR)
    warnings.simplefilter("ignore")
    every = {
        t.__name__: t
        for t in (
            *(exact, planted, copied, seeds, audit, audit_measures, unrelated),
            *(analytic_size, missing_by_the_other, analytic_depth),
            *(designs_size, designs_tice, designs_power, real_depths, walks),
        )
    }
    failed = False
    for name in sys.argv[1:] or every:
        for trial, figure, passed in every[name]():
            print(f"{trial:<48} {figure:<62} {'ok' if passed else 'FAILED'}", flush=True)
            failed |= not passed
    sys.exit(failed)


if __name__ == "__main__":
    main()
