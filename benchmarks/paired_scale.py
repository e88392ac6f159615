"""The time and the memory of drawing a paired batch, each case in a process of its own."""

import timing  # isort: skip

import resource
import warnings
from pathlib import Path

import loky
import numpy as np
from reporting import table

import randtrunc as rt

WATER = Path(__file__).parents[1] / "examples" / "water_cas.txt.gz"


def generated(amplitudes):
    """Return a state on 40 qubits whose amplitudes fall as 1 / i."""
    strings = np.random.default_rng(0).choice(2**40, amplitudes, replace=False)
    return {f"{string:040b}": 1 / (1 + i) for i, string in enumerate(strings.tolist())}


def row(amplitudes, circuits):
    rt.prepare.batch(generated(64), method="paired", circuits=32)  # loads the compiled code
    state = rt.io.read_state(WATER) if amplitudes is None else generated(amplitudes)
    count = amplitudes or len(state.values)
    with warnings.catch_warnings(action="ignore"):
        seconds = timing.seconds(
            lambda: rt.prepare.batch(state, method="paired", circuits=circuits, progress=False)
        )
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    blocks = 1 + -(-(count - 1) // 4)
    name = "power law" if amplitudes else "water"
    return [
        name,
        f"{count:,}",
        f"{blocks * (blocks + 1) // 2:.1e}",
        circuits,
        f"{seconds:.1f}",
        f"{megabytes:.0f}",
    ]


if __name__ == "__main__":
    rows = []
    for case in [(None, 1024), (10**4, 1024), (10**5, 1024), (10**5, 4096)]:
        with loky.ProcessPoolExecutor(1) as process:
            rows.append(process.submit(row, *case).result())
    table("Paired batches", ["state", "amplitudes", "terms", "circuits", "seconds", "peak MB"], rows)
