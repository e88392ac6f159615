"""From a run to bitstrings."""
