"""Independent experiments whose estimates add up."""

import numpy as np
import pytest

from randtrunc._base.exchanges import with_exchanges
from randtrunc.montecarlo._experiments import Experiment, Part, Sum
from randtrunc.montecarlo._runner import RunOptions, execute
from randtrunc.montecarlo._statistics import Block, Statistics, streams_of
from randtrunc.montecarlo._store import BlockStore

LIMITS = np.array([[-1.0], [1.0]])
SAMPLES = 1024


class Gaussian(Experiment):
    """Values of this spread, from cuts that are expected to make an exchange of this size."""

    statistics = Statistics(limits=LIMITS, dtype=float)

    def __init__(self, spread, jump):
        self.spread = spread
        self.exchanges = with_exchanges(None, jump, 1.0)[None].astype(np.float32)

    def block(self, seed, number, *part):
        (rng,) = streams_of(seed, number, 1, *part)
        return Block(
            self.spread * rng.normal(size=(1, 1)),
            np.ones(1),
            *np.zeros((3, 1)),
            self.exchanges,
            np.full(1, np.nan),
        )


def part(spread, jump=0.0):
    return Part(Gaussian(spread, jump), np.array([0]))


def summary_of(*parts, seed=0):
    options = RunOptions(SAMPLES, None, None, None, False)
    return execute(Sum(parts, 100 * LIMITS), options, BlockStore(str, seed, None)).summary


def test_scatters_add_as_squares():
    # A standard deviation from n samples is itself uncertain by 1 / sqrt(2 n).
    expected = pytest.approx(5 / SAMPLES**0.5, rel=4 / (2 * SAMPLES) ** 0.5)
    assert summary_of(part(3), part(4)).scatter.item() == expected


def test_floors_add_as_squares_and_hold_up_the_error_bar():
    summary = summary_of(part(0, jump=3 / 4), part(0, jump=1))
    assert (summary.scatter.item(), summary.stderr.item()) == (0, pytest.approx(2 * (5 / 4) / SAMPLES))


def test_each_part_has_a_stream_of_its_own():
    """On one stream, these two would cancel exactly."""
    summaries = [summary_of(part(1), part(-1), seed=seed) for seed in range(8)]
    assert (
        np.sqrt(np.mean([(each.mean / each.scatter) ** 2 for each in summaries])) > 0.3
    )  # chi-squared, 0.001


def test_a_rare_part_counts_only_the_blocks_that_it_ran_in():
    rare = part(1)._replace(period=4)
    ran = 16 + (SAMPLES - 16) // 4
    assert summary_of(part(0), rare).scatter.item() == pytest.approx(ran**-0.5, rel=4 / (2 * ran) ** 0.5)
