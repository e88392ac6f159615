"""Norms and other scales that outgrow float64, which are kept as logarithms."""

import math

import numpy as np

from .types import Array, Floats

_LARGEST_LOG = 709.0  # of a float64


def exp_or_inf(exponent: float) -> float:
    """Return the exponential, or infinity where it would overflow."""
    return math.exp(exponent) if exponent < _LARGEST_LOG else math.inf


def log_mean_exp(logs: Floats) -> float:
    """Return log(mean(exp(logs))) without overflow."""
    return float(np.logaddexp.reduce(logs)) - math.log(logs.size)


def divided(array: Array, scale: float) -> Array:
    """Return array / scale. It takes two steps, since the reciprocal of a subnormal number overflows."""
    root = math.sqrt(scale)
    return array / root / root


def split_scale(tensor: Array) -> tuple[Array, float]:
    """Return the tensor at unit norm, and the logarithm of its norm. Entries such as 1e-170 are safe."""
    largest = float(np.abs(tensor).max())
    if largest == 0:
        raise ZeroStateError
    tensor = divided(tensor, largest)
    norm = float(np.linalg.norm(tensor))
    return tensor / norm, math.log(largest) + math.log(norm)


class ZeroStateError(ValueError):
    """The state has vanished.

    For one random trajectory under a projector, that is an outcome and no fault.
    """

    def __str__(self) -> str:
        return (
            "nothing is left of the state: its tensors are zero, or a gate that is not unitary shrank it "
            "past what float64 can hold; check both, and in imaginary time lower dt"
        )
