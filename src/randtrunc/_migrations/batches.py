"""Batches. Version 1 held only the parameters of independent draws, and none before 5 held a global phase."""

import json

from .._base.archive import Archive
from ..prepare._contents import FORMAT_VERSION
from ..prepare._sparse.sparse_state import Dropped
from ..prepare._weights.groups import independent_weighting


def migrate_batch(stored: Archive) -> Archive:
    """Return a batch as the present format would hold it."""
    header = stored.header | {"phase": 0.0}
    arrays = stored.arrays
    if stored.version == 1:
        fields, own_arrays = independent_weighting(**stored.header["mixture"]).stored()
        header |= json.loads(json.dumps({"weighting": fields, "dropped": Dropped()}))
        arrays = arrays | own_arrays
    return Archive(header, arrays, FORMAT_VERSION)
