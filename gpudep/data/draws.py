"""The counter-based permutations of the nulls, written plainly.

A draw depends on the seed, its number and n alone, so it is the same on every backend and in every
batch. Changing anything here changes users' p-values and spoils their checkpoints.
"""

import numpy as np

from gpudep.errors import whole_number

_MASK_64 = 2**64 - 1


def mix64(z: np.ndarray) -> np.ndarray:
    """SplitMix64 (Steele, Lea and Flood 2014) of an array of uint64."""
    z = z + np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


def _mix32(z: np.ndarray) -> np.ndarray:
    """The finaliser of MurmurHash3."""
    z = (z ^ (z >> np.uint32(16))) * np.uint32(0x85EBCA6B)
    z = (z ^ (z >> np.uint32(13))) * np.uint32(0xC2B2AE35)
    return z ^ (z >> np.uint32(16))


def checked_seed(seed: object) -> int:
    return whole_number("seed", seed, 0, _MASK_64)


def seed_key(seed: int) -> int:
    return int(mix64(np.array([seed & _MASK_64], np.uint64))[0])


def first_draws(streams: np.ndarray) -> np.ndarray:
    """Where each stream's draw numbers begin: scattered over 62 bits, so that none meet."""
    return (mix64(streams.astype(np.uint64)) >> np.uint64(2)).astype(np.int64)


def permutation(key: int, draw: int, n: int) -> np.ndarray:
    """An inside-out Fisher-Yates shuffle of 0..n-1, each step hashed from its own counter."""
    state = int(mix64(np.array([(key + draw) & _MASK_64], np.uint64))[0])
    steps = np.arange(n, dtype=np.uint32)
    bits = _mix32(_mix32(steps + np.uint32(state & 0xFFFFFFFF)) ^ np.uint32(state >> 32))
    targets = (bits.astype(np.uint64) * (steps + np.uint64(1))) >> np.uint64(32)
    shuffled = list(range(n))
    for step, target in enumerate(targets.tolist()):
        shuffled[step] = shuffled[target]
        shuffled[target] = step
    return np.array(shuffled, np.intp)


def rematched(x: np.ndarray, y: np.ndarray, partners: np.ndarray) -> np.ndarray:
    """y moved so that x's value number i, counted upwards, meets y's number `partners[i]`."""
    moved = np.empty_like(y)
    moved[x.argsort(kind="stable")] = np.sort(y)[partners]
    return moved
