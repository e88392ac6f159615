"""Timing helpers. Import this first: it pins every numerical library to one thread."""

import os
import time

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[_name] = "1"


def seconds(function, number=1):
    start = time.perf_counter()
    for _ in range(number):
        function()
    return (time.perf_counter() - start) / number


def race(*functions, repeat=5, number=1):
    """Best time of each function. They take turns, so that drift in the machine hits all alike."""
    for function in functions:
        function()
    rounds = [[seconds(function, number) for function in functions] for _ in range(repeat)]
    return [min(times) for times in zip(*rounds, strict=True)]
