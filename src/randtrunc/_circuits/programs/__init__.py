"""Gates on sites."""
