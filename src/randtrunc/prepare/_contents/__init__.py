"""All that a batch is, and its file."""
