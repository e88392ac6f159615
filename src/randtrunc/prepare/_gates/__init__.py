"""Gates as plain arrays, for one circuit or for all members of a batch."""
