"""R's minerva, which wraps minepy's C engine, run as a peer in a process of its own."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest

_SCRIPT = """
given <- commandArgs(TRUE)
x <- matrix(readBin(given[1], "double", 1e8), as.integer(given[2]))
run <- function(x) minerva::pstats(x, as.numeric(given[3]), as.numeric(given[4]), given[5])
invisible(run(x[1:10, 1:2]))
seconds <- replicate(5, system.time(found <<- run(x))[["elapsed"]])
writeBin(c(min(seconds), found[, 3], found[, 4]), given[1])
"""


def pstats(data, budget, c, estimator):
    """Seconds per pair, not counting R's start, and each pair's MIC and normalised TIC."""
    if not shutil.which("Rscript"):
        pytest.skip("R and its package minerva are not installed")
    with tempfile.TemporaryDirectory() as folder:
        path, script = Path(folder) / "data", Path(folder) / "peer.R"
        np.ascontiguousarray(data.T, np.float64).tofile(path)
        script.write_text(_SCRIPT)
        arguments = [script, path, len(data), budget, c, estimator]
        subprocess.run(["Rscript", *map(str, arguments)], check=True)
        found = np.fromfile(path)
    mic, tic = found[1:].reshape(2, -1)
    return found[0] / len(mic), mic, tic
