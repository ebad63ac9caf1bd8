"""A screen of 10^9 pairs, once whole and once killed and resumed. It takes about ten minutes.

python -m bench.billion
"""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from bench.timing import measured
from devtools.places import command

VARIABLES, SAMPLES, PLANTED = 45_000, 40, 20


def main():
    random = np.random.default_rng(0)
    table = random.random((SAMPLES, VARIABLES))
    table[:, -PLANTED:] = table[:, :PLANTED] ** 2 + 0.01 * random.normal(size=(SAMPLES, PLANTED))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.save(folder / "wide.npy", table)

        def line(run):
            saved = ["--checkpoint", folder / run, "-o", folder / f"{run}.csv"]
            return ["screen", folder / "wide.npy", "--top", 1000, *saved]

        seconds, megabytes = measured(*line("whole"))
        found = pd.read_csv(folder / "whole.csv")
        planted = (found.y - found.x == VARIABLES - PLANTED).sum()
        disk = sum(path.stat().st_size for path in (folder / "whole").iterdir()) / 1e6
        print(f"{seconds:.0f} s, peak {megabytes:.0f} MB, checkpoint {disk:.1f} MB")
        print(
            f"{planted} of {PLANTED} planted pairs, and {len(found) - planted} others", flush=True
        )
        with subprocess.Popen(command(*line("killed"), "--no-progress")) as process:
            time.sleep(seconds / 2)
            process.kill()
        resumed = measured(*line("killed"))[0]
        same = (folder / "killed.csv").read_bytes() == (folder / "whole.csv").read_bytes()
        print(
            f"after a kill, resumed in {resumed:.0f} s to {'the same' if same else 'OTHER'} bytes"
        )
    raise SystemExit(0 if same and planted == PLANTED else 1)


if __name__ == "__main__":
    main()
