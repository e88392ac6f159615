"""Maximum-entropy sampling beside cps-sampling, and its growth to a million units."""

import timing  # isort: skip

import subprocess
import sys

import numpy as np
from cps_sampling import ConditionalPoisson

from randtrunc.sampling import MaxEntropy, inclusion_probabilities

rng = np.random.default_rng(0)
PEAK_MEMORY = """
import numpy as np, randtrunc as rt
q = rt.sampling.inclusion_probabilities(np.random.default_rng(0).random(10**6), 10**5)
rt.sampling.MaxEntropy(q).sample()
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""


def probabilities(n, size):
    return inclusion_probabilities(rng.random(n), size)


def row(name, ours, peer, **options):
    ours, peer = timing.race(ours, peer, **options)
    print(f"| {name} | {ours * 1e3:.3g} ms | {peer * 1e3:.4g} ms | {peer / ours:.1f} |")


if __name__ == "__main__":
    print("| task | randtrunc | cps-sampling | speed-up |")
    q = probabilities(25_000, 1000)
    row(
        "fit and first draw, n = 25,000, size 1,000",
        lambda: MaxEntropy(q).sample(rng=rng),
        lambda: ConditionalPoisson(q, 1000).sample(seed=1),
        repeat=3,
    )
    ours, peer = MaxEntropy(q), ConditionalPoisson(q, 1000)
    seeds = iter(range(10**6))
    row(
        "a later draw",
        lambda: ours.sample(rng=next(seeds)),
        lambda: peer.sample(seed=next(seeds)),
        number=200,
    )
    q = probabilities(1000, 250)
    row(
        "fit and pair matrix, n = 1,000, size 250",
        lambda: MaxEntropy(q).pair_inclusion(),
        lambda: ConditionalPoisson(q, 250).joint_inclusion(),
        repeat=3,
    )

    small, large = probabilities(10**5, 10**4), probabilities(10**6, 10**5)
    tenth, whole = timing.race(
        lambda: MaxEntropy(small).sample(rng=rng), lambda: MaxEntropy(large).sample(rng=rng)
    )
    peak = int(subprocess.run([sys.executable, "-c", PEAK_MEMORY], check=True, capture_output=True).stdout)
    print(f"n = 1e6, size 1e5: {whole:.2f} s, {whole / tenth:.1f} times n = 1e5")
    print(f"peak memory of the whole process: {peak * 1024e-6:.0f} MB")
