"""All that a batch is."""

from typing import NamedTuple

from .._gates.members import Members
from .._sparse.state import Dropped, SparseState
from .._weights.weighting import Weighting


class Contents(NamedTuple):
    """A batch's weights and circuits, with what is known of its state."""

    weighting: Weighting
    members: Members
    state: SparseState | None  # where the error bar needs an observable's deviation in it
    dropped: Dropped
