"""The table of what was measured after each circuit of a batch."""
