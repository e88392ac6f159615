"""Blocks of checkpoint format version 1, which were plain rows of real numbers."""

import numpy as np

from .._base.types import Array, Floats
from ._blocks import Block, record_type


def migrated(rows: Floats, first: Block) -> Array:
    """They kept no histogram of exchanges. It is an expectation, so that of one new block serves for all."""
    times = len(first.norms)
    ends = first.values.size + times * np.arange(5)
    values, norms, log_scale, error, _, log_growth = np.split(rows, ends, axis=1)
    if log_growth.shape[1] != 1:
        raise ValueError("the number of measured values differs from the checkpoint's; keep it the same")
    records = np.empty(len(rows), record_type(first))
    records[:] = first
    records["values"] = values.reshape(len(rows), times, -1)
    records["norms"] = norms
    records["log_scale"] = log_scale
    records["error"] = error
    # Only the growth at the last time was kept, and only where the trajectory reported it.
    records["log_growth"][:, -1:] = np.where(log_growth > 0, log_growth, first.log_growth[-1])
    return records
