"""Variance times CPU time of "unbiased": by design, block size, control variate and branches."""

import timing  # noqa: F401  # isort: skip

import warnings
from unittest import mock

import numpy as np
from choosing import PROBLEMS, Problem
from reporting import in_parallel, table

NAMES = ("Heisenberg quench", "random circuit", "power law 0.1")
SETTINGS = {
    "default": {},
    "no control variate": None,
    'design="systematic"': {"design": "systematic"},
    'design="maxent"': {"design": "maxent", "samples": 512},
    "block_size=2": {"block_size": 2},
    "block_size=16": {"block_size": 16},
    "branches=8": {"branches": 8, "samples": 512},
    "branches=32": {"branches": 32, "samples": 256},
}


def cost(name, options):
    """Variance and CPU time of one sample."""
    if options is None:
        with mock.patch("randtrunc.montecarlo._statistics._controlled", lambda values, *_: values):
            return cost(name, {})
    warnings.simplefilter("ignore")
    problem = Problem(*PROBLEMS[name]())
    problem.run("unbiased", **options | {"samples": 2, "branches": 1})  # loads the compiled code
    _, seconds, result = problem.run("unbiased", **{"samples": 1536} | options)
    return np.mean(result.scatter**2) * result.samples, seconds / result.samples


if __name__ == "__main__":
    cases = [(name, options) for options in SETTINGS.values() for name in NAMES]
    costs = np.reshape(in_parallel(cost, cases, "settings"), (len(SETTINGS), len(NAMES), 2))
    rows = [
        [setting, *(f"{variance:.2f}, {variance * seconds:.2f}" for variance, seconds in relative)]
        for setting, relative in zip(SETTINGS, costs / costs[0], strict=True)
    ]
    table(
        "Variance of a sample, and variance times CPU time, relative to the default",
        ["setting", *NAMES],
        rows,
    )
