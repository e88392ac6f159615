"""Quantities that outgrow float64 are kept as logarithms."""

import math

import numpy as np

from .types import Floats

_LARGEST_LOG = 709.0


def exp_or_inf(exponent: float) -> float:
    return math.exp(exponent) if exponent < _LARGEST_LOG else math.inf


def log_mean_exp(logs: Floats) -> float:
    largest = float(logs.max())
    return largest + math.log(np.exp(logs - largest).mean())
