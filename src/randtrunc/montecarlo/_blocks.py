"""Blocks of trajectories. Blocks are independent of each other, so they give the error bar."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from .._base.types import Array, Floats


class Block(NamedTuple):
    """One block's averages at each of T times. True values and norms are these times exp(log_scale).

    The names are part of the checkpoint format.
    """

    values: Array  # (T, K), real or complex
    norms: Floats  # (T,) the same average for the identity
    log_scale: Floats  # (T,)
    error: Floats  # (T,) what the caller builds its bias bound from
    log_growth: Floats  # (T,)
    exchanges: Array  # (T, bins), their histogram over the block; no bins where the cuts are not known
    log_overlap_moment: Floats  # (T,) NaN where it is not known
    non_hermitian: bool = False  # whether the imaginary parts are known to be more than noise


BY_TIME = Block._fields[:-1]


def record_type(block: Block) -> np.dtype[Any]:
    """Return the structured type that stores blocks of this one's shape."""
    fields = zip(Block._fields, map(np.asarray, block), strict=True)
    return np.dtype([(name, field.dtype, field.shape) for name, field in fields], align=True)


@dataclasses.dataclass(frozen=True)
class Statistics:
    """What must be known about an experiment to turn its blocks into estimates with error bars."""

    block_size: int = 1
    ratio: bool = False  # divide by the mean of the norms
    # (2, K) the least and the largest eigenvalues; if complex, those of both Hermitian parts.
    limits: Array | None = None
    unit_norm: bool = False  # the norms are known to average to 1
    # (T,) the logarithm of the norm that gates which are not unitary can give to a unit perturbation.
    log_reach: Floats | None = None
    # (T, K) the observables' standard deviations in the state, where they are known to be below their norms.
    deviations: Floats | None = None
    branches: int = 1  # the most that a trajectory forks into
    dtype: type | None = None  # of the mean; None leaves it to the blocks
    deterministic: bool = False


def streams_of(seed: int, block: int, size: int, *part: int) -> list[np.random.Generator]:
    """Return a random stream for each trajectory of a block.

    A stream depends only on the seed, the trajectory's own number and its part of a sum.
    """
    trajectories = range(block * size, (block + 1) * size)
    return [np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(t, *part))) for t in trajectories]
