"""What the CUDA kernels of all measures have in common: sizing, packing and launching."""

import functools
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import CancelledError
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol

import numpy as np

from gpudep.backends.cuda.source import SHARED_WITHOUT_ASKING, Variant, item_size
from gpudep.backends.sift import Arguments
from gpudep.data.pairs import GIVEN, OBSERVED, Batch
from gpudep.data.variables import NARROW_ROWS, Variables
from gpudep.threads import Watch

if TYPE_CHECKING:
    from gpudep.backends.cuda.device import Device

WARP_ROWS = 256
"""Up to here a warp scores a pair, if its tables are small. Above, a block does."""

LAUNCH_SECONDS = 0.2
"""A tenth of what a display GPU allows."""

WARP_SHARED = 11_776
"""The most shared memory of a warp: four must fit a block without asking for more."""

_WARPS_PER_BLOCK = 4
_BYTES_PER_SEGMENT = 24

Finish = Callable[[Batch, Arguments], Any]
"""From a launch's pairs and its arguments, among them the scores `out`, what the host wants."""


class Layout(NamedTuple):
    """How a block is divided among teams, each of which scores pairs on its own."""

    threads: int
    teams: int
    shared: int
    """The bytes of shared memory of each team,"""
    spill: int
    """and of global memory."""
    common: int = 0
    """Further bytes of shared memory for the block."""
    pairs: int = 1
    """How many a team takes at once."""
    safe_rounds: int = 1
    """How often it can do so in a launch whose time is not yet known."""

    @property
    def block_bytes(self) -> int:
        return self.common + self.teams * self.shared


class Trial(NamedTuple):
    """What takes all of a kernel's paths."""

    pairs: int
    """More than a block takes at once."""
    tiled_variables: int = 0


class Bound(Protocol):
    """A kernel with a device and variables."""

    def __call__(self, batch: Batch, key: int, least: int, watch: Watch) -> np.ndarray: ...

    def launches(
        self, batch: Batch, key: int, least: int, watch: Watch, finish: Finish
    ) -> Iterator[Any]: ...


class CudaKernel:
    """Made from the table's shape alone. `bind` then gives it a device and variables."""

    file: ClassVar[str]
    block_threads: ClassVar[int] = 256
    """Of a block that works on one pair. It must not exceed the kernel's launch bound."""
    on_trial = False
    """Whether it is being checked. Then one block takes all the pairs."""
    split_on_trial = False
    """Whether each pair must then take several launches, however short it is."""

    def __init__(self, measures: Sequence[Any], rows: int, variant: Variant | None = None) -> None:
        self.measures, self.rows = measures, rows
        rank = "short" if rows <= NARROW_ROWS else "int"
        self.variant = variant or Variant(self.file, rank, "i64" if self.wide() else "int", "warp")
        if variant is None and (rows > WARP_ROWS or self.near_bytes() > WARP_SHARED):
            self.variant = self.variant._replace(team="block")

    @property
    def rank_size(self) -> int:
        return item_size(self.variant.rank)

    @property
    def score_size(self) -> int:
        return item_size(self.variant.score)

    def wide(self) -> bool:
        """Whether its fixed-point sums need 64 bits."""
        return False

    def tables(self) -> list[int]:
        """The bytes of each table that a team keeps in shared memory, where that has room."""
        return []

    def global_tables(self, variables: Variables) -> list[int]:
        """The bytes of each table that a team keeps in global memory."""
        return []

    def arguments(self, variables: Variables) -> Arguments:
        """The kernel's own arguments, after those of every job."""
        return {}

    def stages(self) -> list[dict[str, int]]:
        """Further arguments for each launch, where a single pair is too long for one."""
        return [{}]

    def near_bytes(self) -> int:
        """The shared memory that would hold all of a team's tables and its sample."""
        return _total(
            [*self.tables(), *[self.rows * self.rank_size, 4 * (self.rows // 32 + 1)] * 2]
        )

    def part_arguments(self, part: Batch) -> Arguments:
        """Further arguments that depend on the pairs of a launch."""
        return {}

    def layout(self, device: "Device", variables: Variables) -> Layout:
        teams, shared = self._share(device)
        threads = 32 * teams if self.variant.team == "warp" else self.block_threads
        near = self.near_bytes()
        return Layout(threads, teams, shared, self.far_bytes(variables) + near * (near > shared))

    def far_bytes(self, variables: Variables) -> int:
        """The global memory of a team whose other tables all fit in shared memory."""
        return _total([*self.global_tables(variables), *[self.rows * self.rank_size] * 4])

    def _share(self, device: "Device") -> tuple[int, int]:
        teams = _WARPS_PER_BLOCK if self.variant.team == "warp" else 1
        return teams, min(self.near_bytes(), device.most_shared // teams // 8 * 8)

    def paths(self, device: "Device") -> Hashable:
        """Two kernels for which this is equal run the same code in the same way."""
        teams, shared = self._share(device)
        spills, asks = self.near_bytes() > shared, teams * shared > SHARED_WITHOUT_ASKING
        return self.variant, spills, asks, len(self.stages()) > 1

    def trial(self, device: "Device") -> Trial:
        return Trial(self._share(device)[0] + 1)

    def bind(self, device: "Device", variables: Variables) -> Bound:
        self.device, self.variables = device, variables
        self._layout = layout = self.layout(device, variables)
        with device.current():
            self._launch = device.launcher(self.variant)
            each = self._launch.resident_blocks(layout.threads, layout.block_bytes)
        resident = 1 if self.on_trial else device.gpu.processors * each
        fitting = device.lane_bytes // 2 // (layout.spill * layout.teams)
        self._teams = max(min(resident, fitting), 1) * layout.teams
        per_pair = _BYTES_PER_SEGMENT + 8 * len(self.measures)
        self._most_pairs = min(max(device.lane_bytes // 2 // per_pair, 1), 1 << 30)
        with device.current():
            self._arguments = device.variables(variables) | device.upload(self.arguments(variables))
        return self

    def __call__(self, batch: Batch, key: int, least: int, watch: Watch) -> np.ndarray:
        out, done = np.full((len(self.measures), len(batch)), np.nan), 0
        for scores in self.launches(batch, key, least, watch, lambda _, made: made["out"].get()):
            out[:, done : done + scores.shape[1]] = scores
            done += scores.shape[1]
        return out

    def launches(
        self, batch: Batch, key: int, least: int, watch: Watch, finish: Finish
    ) -> Iterator[Any]:
        """What `finish` makes of each launch, in order. Once told to stop, it ends early."""
        limits, layout, done = self.device.launch_limits, self._layout, 0
        # Blocks of variables, listed pairs and shuffles can differ many times over in their cost.
        kind = batch.regular, (batch.draw == OBSERVED).all()
        own = self.variant, tuple(self.measures), self.rows, self.on_trial, kind
        while done < len(batch) and not watch.stop[0]:
            # Another thread may lower the teams at any time, so they are read once.
            teams = self._teams
            safe = len(batch) if self.on_trial else teams * layout.pairs * layout.safe_rounds
            limit = teams if len(self.stages()) > 1 else limits.get(own, safe)
            part = batch.batch(done, min(done + min(limit, self._most_pairs), len(batch)))
            launch = functools.partial(self._score, part, teams, key, least, watch, finish)
            with self.device.current():
                found = (self.device.attempt if len(part) > 1 else self.device.insisting)(launch)
            if found is None:
                limits[own] = max(len(part) // 2, 1)
                self._teams = min(self._teams, -(-limits[own] // layout.pairs))
                continue
            result, seconds = found
            if len(part) == limit or seconds > LAUNCH_SECONDS:
                fitting = int(len(part) * min(LAUNCH_SECONDS / max(seconds, 1e-6), 4))
                limits[own] = max(fitting, self._teams * layout.pairs)
            done += len(part)
            yield result

    def _score(
        self, part: Batch, teams: int, key: int, least: int, watch: Watch, finish: Finish
    ) -> tuple[Any, float]:
        """The result, and the seconds of the longest launch."""
        import cupy

        layout = self._layout
        blocks = -(-min(-(-len(part) // layout.pairs), teams) // layout.teams)
        draws, matchings = _own_matchings(part)
        own = {"xs": part.x, "ys": part.y, "draws": draws, "offsets": part.offsets}
        own |= {"matchings": matchings, **self.part_arguments(part)}
        arguments = self._arguments | {
            **self.device.copied(own),
            "segments": len(part.x),
            "key": key,
            "least": least,
            "spill": cupy.empty(blocks * layout.teams * layout.spill, np.uint8),
            "spill_bytes": layout.spill,
            "shared_bytes": layout.shared,
            "out": cupy.empty((len(self.measures), len(part))),
        }
        seconds: list[float] = []
        for done, stage in enumerate(self.stages()):
            if seconds and watch.stop[0]:
                raise CancelledError
            watch.share[0] = done / len(self.stages())
            with self.device.timed(seconds):
                self.launch(blocks, part, arguments | stage)
        return finish(part, arguments), max(seconds)

    def launch(self, blocks: int, part: Batch, arguments: Arguments) -> None:
        self._launch(blocks, self._layout.threads, self._layout.block_bytes, **arguments)


def _own_matchings(part: Batch) -> tuple[np.ndarray, np.ndarray]:
    """The draw numbers and the matchings of a part, without the matchings of other parts."""
    if not part.matchings.size:
        return part.draw, part.matchings
    first, stop = part.draw.min() - GIVEN, (part.draw + np.diff(part.offsets)).max() - GIVEN
    return part.draw - first, part.matchings[first:stop]


def _total(tables: Sequence[int]) -> int:
    """As the kernels' Arena counts: each table is followed by a gap up to a multiple of 8."""
    return sum(int(size) // 8 * 8 + 8 for size in tables)
