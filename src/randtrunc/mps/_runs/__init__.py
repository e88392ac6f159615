"""A plan under one truncation: its shared beginning, its trajectories, and pilots."""
