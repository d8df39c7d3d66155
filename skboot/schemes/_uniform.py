"""Exactly uniform draws, made from fewer random bits than NumPy spends on them."""

import numpy as np

from .._checks import Array


def uniform(rng: np.random.Generator, n: int, shape: tuple[int, int]) -> Array:
    """Integers from 0 to n - 1, several from each random 32-bit word where they fit."""
    digits = int(28 / np.log2(max(n, 2)))
    count = shape[0] * shape[1]
    if digits < 2 or count < 4096:
        return rng.integers(n, size=shape)
    span, size = n**digits, -(-count // digits)
    words = random_words(rng, size, "<u4")
    # Words past the last whole multiple of the span would favour small values.
    rejected = np.flatnonzero(words > 2**32 // span * span - 1)
    words[rejected] = rng.integers(span, size=len(rejected))
    draws = np.empty((digits, size), dtype=np.intp)
    for row in draws:
        rest = words // np.uint32(n)
        words -= rest * np.uint32(n)
        row[:], words = words, rest
    return draws.ravel()[:count].reshape(shape)


def signs(rng: np.random.Generator, shape: tuple[int, int]) -> Array:
    """-1 or 1, from one bit each."""
    count = shape[0] * shape[1]
    bits = np.unpackbits(random_words(rng, -(-count // 8), "u1"), count=count).view(np.int8)
    bits += bits - 1
    return bits.reshape(shape)


def random_words(rng: np.random.Generator, count: int, kind: str) -> Array:
    bits = rng.bit_generator.random_raw(-(-count * np.dtype(kind).itemsize // 8))
    return bits.astype("<u8", copy=False).view(kind)[:count]
