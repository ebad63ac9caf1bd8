"""Whether the GPUs or the cores take the measures that the two do not score to the same bits.

One of them must take all, so that a result does not depend on who was quicker with each batch.
"""

from collections.abc import Sequence

from gpudep.data.pairs import PairSet
from gpudep.engine.executors.threads import Processor
from gpudep.engine.reducers import Discarding
from gpudep.engine.scorer import Task
from gpudep.engine.tiles import Tiles

_TIMED_SECONDS = 0.05
"""A batch that lasts so long is no longer ruled by the cost of starting it."""
_FIRST_PAIRS, _GROWTH, _MOST_PAIRS = 16, 4, 1 << 22


def cores_are_faster(processors: Sequence[Processor], task: Task, pairs: PairSet) -> bool:
    """Times each on the job's own first pairs. The last processor is the CPU's."""
    *gpus, cores = processors
    of_cores = cores.lanes * _rate(cores, task, pairs)
    if len(task.measures) == 1:
        of_cores *= task.measures[0].first_pass_gain(cores.scorer.table)
    return of_cores > sum(_rate(gpu, task, pairs) for gpu in gpus)


def _rate(processor: Processor, task: Task, pairs: PairSet) -> float:
    """Of one lane, in pairs a second."""
    work = Tiles(pairs) if pairs.whole.regular else pairs
    size, most = _FIRST_PAIRS, min(len(work), _MOST_PAIRS)
    while True:
        batch, reducer = work.batch(0, min(size, most)), Discarding()
        # The first time loads the kernel, and makes the bases of new variables.
        seconds = min(
            processor.submit(reducer, task, batch, False).result().seconds for _ in range(2)
        )
        if seconds > _TIMED_SECONDS or size >= most:
            return len(batch) / seconds
        size *= _GROWTH
