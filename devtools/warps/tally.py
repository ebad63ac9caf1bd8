"""Adds up the counts of launches, and reports them for each pair."""

from collections import Counter

import numpy as np

from devtools.warps.sass import PIPES, Kernel


def least_cycles(pipes: np.ndarray, counts: np.ndarray) -> dict[str, float]:
    """The cycles that each unit of one SM would be busy. The largest is a floor under the time."""
    issued = dict(zip(PIPES, np.bincount(pipes, counts[:, 0], len(PIPES)), strict=True))
    busy = {pipe: issued[pipe] * cycles for pipe, cycles in PIPES.items() if pipe != "other"}
    # One cycle moves one wavefront or four sectors.
    moves = np.maximum(counts[:, 0], counts[:, 2] + counts[:, 3] / 4)
    busy["memory"] = moves[pipes == list(PIPES).index("memory")].sum()
    return busy | {"issue": counts[:, 0].sum() / 4}


class Tally:
    def __init__(self) -> None:
        self.counts: dict[Kernel, np.ndarray] = {}
        self.launches: Counter[Kernel] = Counter()
        self.shapes: dict[Kernel, tuple[int, int]] = {}
        """The threads and dynamic shared bytes of each kernel's heaviest launch."""
        self._heaviest: Counter[Kernel] = Counter()

    def run(self, kernel: Kernel, grid, block, arguments, shared: int = 0) -> np.ndarray:
        counts = kernel.run(grid, block, arguments, shared)
        self.counts[kernel] = self.counts.get(kernel, 0) + counts
        self.launches[kernel] += 1
        if (issued := counts[:, 0].sum()) > self._heaviest[kernel]:
            self._heaviest[kernel], self.shapes[kernel] = issued, (int(np.prod(block)), shared)
        return counts

    def summary(self, pairs: int) -> dict:
        """Counts are of all kernels together, and resources those of the one that issues most."""
        kernels = sorted(self.counts, key=lambda kernel: -self.counts[kernel][:, 0].sum())
        counts = np.concatenate([self.counts[kernel] for kernel in kernels])
        pipes = np.concatenate([kernel.pipes for kernel in kernels])
        issued, lanes, wavefronts, sectors = counts.sum(axis=0)
        by_pipe = dict(zip(PIPES, np.bincount(pipes, counts[:, 0], len(PIPES)), strict=True))
        busy = least_cycles(pipes, counts)
        each = [
            {
                "name": kernel.name,
                "launches": self.launches[kernel],
                "warp_instructions": round(self.counts[kernel][:, 0].sum() / pairs, 1),
                **self._resources(kernel),
            }
            for kernel in kernels
        ]
        return {
            "warp_instructions": round(issued / pairs, 1),
            "active_lanes": round(lanes / issued, 1),
            "fp64_instructions": round(by_pipe["fp64"] / pairs, 1),
            "slow_instructions": round(by_pipe["slow"] / pairs, 1),
            "shared_wavefronts": round(wavefronts / pairs, 1),
            "global_sectors": round(sectors / pairs, 1),
            "least_cycles": round(max(busy.values()) / pairs, 1),
            "busiest_unit": max(busy, key=busy.__getitem__),
            **self._resources(kernels[0]),
            "kernels": each,
        }

    def _resources(self, kernel: Kernel) -> dict[str, int]:
        threads, shared = self.shapes[kernel]
        return {
            "registers": kernel.registers,
            "local_bytes": kernel.local_bytes,
            "shared_bytes": kernel.static_shared + shared,
            "block_threads": threads,
            "resident_warps": kernel.resident_warps(threads, shared),
        }

    def hottest(self, pairs: int, most: int) -> list[dict]:
        found = []
        for kernel, counts in self.counts.items():
            sums = np.array([np.bincount(kernel.lines, column) for column in counts.T]).T
            found += [
                {
                    "warp_instructions": round(issued / pairs, 1),
                    "active_lanes": round(lanes / issued, 1),
                    "shared_wavefronts": round(wavefronts / pairs, 1),
                    "global_sectors": round(sectors / pairs, 1),
                    "kernel": kernel.name,
                    "line": line,
                    "source": kernel.source_line(line),
                }
                for line, (issued, lanes, wavefronts, sectors) in enumerate(sums.tolist())
                if issued
            ]
        return sorted(found, key=lambda line: -line["warp_instructions"])[:most]
