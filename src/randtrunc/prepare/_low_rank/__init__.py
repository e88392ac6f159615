"""Matrix product states of a small bond: which to draw, and their circuits."""
