"""Post-selection and zero-noise extrapolation."""
