"""Prepare the water state from fewer amplitudes, at the same trace distance.

A sparse state's preparation circuit grows with its number of amplitudes. Draw a new one for every shot.
"""

from pathlib import Path

import numpy as np

import randtrunc as rt

v = np.loadtxt(Path(__file__).with_name("water_fci.txt"))
for error in (1e-1, 1e-2, 1e-3, 1e-4):
    plain, random = rt.smallest_k(v, error, method="top"), rt.smallest_k(v, error)
    print(f"trace distance {error:g}: {plain} amplitudes by top-k, {random} by random draws")

indices, amplitudes = rt.truncate(v, rt.smallest_k(v, 1e-3)).sample_sparse(1000, rng=0)
print(f"states for {len(indices)} shots, each of {amplitudes.shape[1]} amplitudes")
