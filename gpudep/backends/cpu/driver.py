"""The loop over a batch, which every CPU kernel shares. A measure gives the function for a pair."""

from collections.abc import Callable

from gpudep.backends.cpu.jit import Compiled, inlined, kernel
from gpudep.backends.cpu.sample import Call, Sample, before_first, next_sample
from gpudep.backends.cpu.sparse import next_cells, start


@inlined
def _nothing(call: Call, shared: object, scratch: object) -> None:
    pass


def over_pairs(score_pair: Callable[..., None], finish: Compiled = _nothing) -> Compiled:
    """A kernel of a call, the shared tables and the scratch memory.

    `score_pair(call, index, pair, shared, scratch)` writes column `index` of `call.out`, and meets
    only pairs that have enough rows. `finish(call, shared, scratch)` comes last, even on a stop.
    """
    each = inlined(score_pair)

    def loop(call: Call, shared: object, scratch: object) -> None:
        pair = before_first(call)
        new_x = new_y = pair.new_x
        for index in range(call.out.shape[1]):
            pair = next_sample(call, index, pair)
            if call.watch.stop[0]:
                break

            # What was new to a pair that is passed over is still new to the next.
            new_x |= pair.new_x
            new_y |= pair.new_y
            if pair.n >= call.least:
                each(call, index, _renewed(pair, new_x, new_y), shared, scratch)
                new_x = new_y = False
        finish(call, shared, scratch)

    return kernel(loop, named_after=score_pair)


def over_tables(score_table: Callable[..., None]) -> Compiled:
    """The same for sparse variables, with `score_table(call, index, place, cells, ...)`."""
    each = inlined(score_table)

    def loop(call: Call, shared: object, scratch: object) -> None:
        if call.ranked.rows < call.least:
            return
        place = start(call)
        for index in range(call.out.shape[1]):
            place, cells = next_cells(call, index, place)
            if call.watch.stop[0]:
                return
            each(call, index, place, cells, shared, scratch)

    return kernel(loop, named_after=score_table)


@inlined
def _renewed(pair: Sample, new_x: bool, new_y: bool) -> Sample:
    n, x, y, x_index, y_index, given, _, _, segment = pair
    return Sample(n, x, y, x_index, y_index, given, new_x, new_y, segment)
