"""Replace a Hamiltonian's coefficients by k random ones that are right on average, with the least variance.

For k = 1 this is qDRIFT: term j is chosen with probability |c_j| / |c|_1 and gets the weight |c|_1.
"""

import itertools

import numpy as np

import randtrunc as rt

# An Ising chain of 12 spins whose couplings fall with the square of the distance.
c = np.array([-1 / (j - i) ** 2 for i, j in itertools.combinations(range(12), 2)])

for k in (1, 11, 22, 44):
    ensemble = rt.truncate(c, k, method="unbiased")
    print(f"{k} of {c.size} terms: E|draw - c|^2 / |c|^2 = {ensemble.norm_growth - 1:.3g}")

qdrift = rt.truncate(c, 1, method="unbiased")
assert np.allclose(qdrift.inclusion, np.abs(c) / np.abs(c).sum())
assert np.allclose(qdrift.sample_sparse(rng=0)[1], -np.abs(c).sum())
