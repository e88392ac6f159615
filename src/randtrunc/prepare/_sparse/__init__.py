"""States of few amplitudes: which to draw, and their circuits."""
