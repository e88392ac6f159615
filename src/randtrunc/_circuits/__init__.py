"""Gates on sites, and the plans that turn them into steps on a line. No tensors."""
