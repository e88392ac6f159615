"""Solve plus one sparse draw, beside top-k selection and beside the SVD; and start-up times."""

import timing  # isort: skip

import os
import subprocess
import sys
import tempfile
import tracemalloc

import numpy as np
from problems import WATER

import randtrunc as rt

rng = np.random.default_rng(0)
STATES = {
    "Gaussian": lambda d: rng.normal(size=d),
    "complex Gaussian": lambda d: rng.normal(size=d) + 1j * rng.normal(size=d),
    "power law 0.75": lambda d: rng.permutation(np.arange(1, d + 1) ** -0.75),
    "power law 2": lambda d: rng.permutation(np.arange(1, d + 1) ** -2.0),
    "Gaussian, float32": lambda d: rng.normal(size=d).astype(np.float32),
}


def draw(v, k, method):
    return rt.truncate(v, k, method=method).sample_sparse(rng=rng)


def long_vector(name, method):
    small, v, k = STATES[name](10**6), STATES[name](10**7), 10**5
    ours, peer, tenth = timing.race(
        lambda: draw(v, k, method),
        lambda: np.argpartition(np.abs(v), -k),
        lambda: draw(small, k // 10, method),
    )
    tracemalloc.start()
    draw(v, k, method)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(
        f"| {name} | {method} | {ours * 1e3:.0f} ms | {peer * 1e3:.0f} ms | {ours / peer:.2f} "
        f"| {peak / v.nbytes:.2f} | {ours / tenth:.1f} |"
    )


def schmidt_values(method):
    matrix = rng.normal(size=(128, 128)) + 1j * rng.normal(size=(128, 128))
    values = np.linalg.svd(matrix)[1]
    ours, peer = timing.race(lambda: draw(values, 64, method), lambda: np.linalg.svd(matrix), number=50)
    print(f"128 values, {method}: {ours * 1e6:.0f} us, {ours / peer:.2%} of the SVD's {peer * 1e3:.1f} ms")


def start_up():
    with tempfile.TemporaryDirectory() as cache:

        def run(*arguments):
            command = [sys.executable, "-m", "randtrunc", *arguments]
            environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
            return timing.seconds(
                lambda: subprocess.run(command, env=environment, check=True, capture_output=True)
            )

        first, *warm = (run("truncate", WATER, "-k", "64") for _ in range(6))
        print(f"command: first call {first:.1f} s, warm {min(warm):.2f} s, --help {run('--help'):.2f} s")


if __name__ == "__main__":
    print("| state | method | randtrunc | argpartition | ratio | extra memory / v | growth from d = 1e6 |")
    for name in STATES:
        for method in ("trace", "unbiased"):
            long_vector(name, method)
    for method in ("trace", "unbiased"):
        schmidt_values(method)
    start_up()
