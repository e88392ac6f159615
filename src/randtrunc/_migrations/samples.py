"""The blocks of a checkpoint of samples, and results."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.archive import Archive
from .._base.types import Array, Floats
from ..montecarlo._statistics import Block, record_type


def migrate_result(stored: Archive) -> dict[str, Any]:
    """Return a result's header. Up to version 4 it did not say whether it came from a batch."""
    fields = stored.header
    is_the_caller_s = "bias_bound" not in stored.arrays and fields["method"] in ("paired", "unpaired")
    is_of_a_batch = fields.get("max_bond") is None and "scatter" in stored.arrays and not is_the_caller_s
    return fields | {"is_of_a_batch": is_of_a_batch}


def migrate_records(stored: Archive, run_the_first_block: Callable[[], Block]) -> Array:
    """Return a checkpoint's blocks as the present format holds them."""
    if stored.version == 1:
        return _from_version_1(stored.arrays["blocks"], run_the_first_block())
    return _with_no_overlap_moment(stored.arrays["blocks"])


def _with_no_overlap_moment(old: Array) -> Array:
    """Return the records for a checkpoint of version 2 or 3, which keeps the floor that it began with."""
    first = {name: old[name][0] for name in old.dtype.names or ()}
    unknown = np.full_like(first["log_growth"], np.nan)
    records = np.empty(len(old), record_type(Block(**first, log_overlap_moment=unknown)))
    for name in first:
        records[name] = old[name]
    records["log_overlap_moment"] = np.nan
    return records


def _from_version_1(rows: Floats, first: Block) -> Array:
    """Return the records for a checkpoint of version 1, whose blocks were plain rows of real numbers.

    They had no histogram of exchanges. That is an expectation, so the histogram of one new block serves for
    all.
    """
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
    records["log_overlap_moment"] = np.nan
    # Only the growth at the last time was kept, and only where the trajectory reported it.
    records["log_growth"][:, -1:] = np.where(log_growth > 0, log_growth, first.log_growth[-1])
    return records
