"""Arithmetic on a sample's ascending values."""

import math

from gpudep.backends.cpu.jit import helper
from gpudep.backends.cpu.sample import next_bit
from gpudep.backends.cpu.types import Pointer


@helper
def standardise(values: Pointer, n: int, out: Pointer) -> None:
    """Centre ascending values and give them unit length. A constant becomes zeros."""
    # A power of two loses nothing, and two steps keep it in range for the tiniest values.
    exponent = -math.frexp(max(abs(values[0]), abs(values[n - 1])))[1]
    first, second = math.ldexp(1.0, exponent // 2), math.ldexp(1.0, exponent - exponent // 2)
    lowest, mean = values[0] * first * second, 0.0
    for at in range(n):
        out[at] = values[at] * first * second - lowest
        mean += out[at]
    mean /= n
    squares = 0.0
    for at in range(n):
        out[at] -= mean
        squares += out[at] * out[at]
    scale = 0.0 if squares == 0 else 1 / math.sqrt(squares)
    for at in range(n):
        out[at] *= scale


@helper
def mid_ranks(starts: Pointer, n: int, out: Pointer) -> None:
    start = 0
    while start < n:
        end = next_bit(starts, start + 1)
        for at in range(start, end):
            out[at] = (start + end + 1) / 2
        start = end
