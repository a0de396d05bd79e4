"""A separate random stream for each purpose, so that one never disturbs another."""

import zlib

import numpy as np


def stream(seed: int, purpose: str, *keys: int) -> np.random.Generator:
    words = (seed, zlib.crc32(purpose.encode()), *keys)
    return np.random.default_rng([word % 2**64 for word in words])
