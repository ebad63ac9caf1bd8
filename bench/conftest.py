"""Each benchmark times gpudep and its peer in one run, and the summary sets them side by side."""

import os
import statistics
import time
from collections import defaultdict

import pytest

# Peers get one core, as gpudep does.
for _pool in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ.setdefault(_pool, "1")

ROWS = defaultdict(list)


@pytest.fixture
def timed(benchmark):
    """The least seconds of a call, since other load only adds; and those of its warm-up."""

    def run(call, rounds=5):
        began = time.perf_counter()
        call()
        warm_up = time.perf_counter() - began
        benchmark.extra_info["warm-up s"] = warm_up
        benchmark.pedantic(call, rounds=rounds)
        return benchmark.stats.stats.min, warm_up

    return run


@pytest.fixture
def record():
    return lambda table, **cells: ROWS[table].append(cells)


def pytest_terminal_summary(terminalreporter):
    for title, rows in ROWS.items():
        terminalreporter.section(title)
        lines = [list(rows[0])] + [[_text(cell) for cell in row.values()] for row in rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        for line in lines:
            cells = (cell.rjust(width) for cell, width in zip(line, widths, strict=True))
            terminalreporter.line("  ".join(cells))
        if title.startswith("minerva"):
            ratios = [row["ratio"] for row in rows]
            mean = statistics.geometric_mean(ratios)
            terminalreporter.line(f"geometric mean {mean:.0f}, least {min(ratios):.0f}")


def _text(cell):
    if not isinstance(cell, float):
        return str(cell)
    return f"{cell:,.0f}" if abs(cell) >= 100 else f"{cell:.3g}"
