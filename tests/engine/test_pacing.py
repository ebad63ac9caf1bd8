"""Crews of different speeds on one queue, on a made-up clock."""

from collections import Counter, deque
from types import SimpleNamespace

from gpudep.engine.pacing import Pace, Pacing


def run(rates, total, most):
    """The items that each crew takes, and the seconds of its longest batch."""
    paces = [Pace(SimpleNamespace(lanes=2, rate=rate), 10, 1) for rate in rates]
    pacing, pending, taken, longest = Pacing(paces, 0.1, most), deque(), Counter(), Counter()
    while total or pending:
        while turn := pacing.take(total):
            pending.append(turn)
            total -= turn[1]
        pace, count = pending.popleft()
        rate = pace.crew.rate
        pacing.done(pace, count, count / rate)
        taken[rate] += count
        longest[rate] = count / rate if total > 10**6 else longest[rate]
    return taken, longest


def test_each_crew_takes_its_share():
    taken, _ = run([10**6, 10**5], 10**8, 10**8)
    assert taken.total() == 10**8 and 9.5 < taken[10**6] / taken[10**5] < 10.5


def test_a_slow_crew_does_not_hold_up_batches_that_memory_keeps_short():
    _, seconds = run([10**6, 10**5], 10**7, 5000)
    assert seconds[10**6] == seconds[10**5] == 0.005


def test_a_crew_that_adds_almost_nothing_is_left_out():
    taken, _ = run([10**6, 10**3], 10**8, 10**8)
    assert taken[10**3] < 1000
