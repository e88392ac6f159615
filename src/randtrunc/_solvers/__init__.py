"""From magnitudes and k to the optimum and the inclusion probabilities. No phases, no randomness."""
