"""CNOTs and time of rt.prepare.circuit beside qclib's MergeInitialize, after Qiskit's level 2.

Install the peer with: pip install --no-deps qclib==0.1.15 sympy tensorly deprecation graphviz
"""

import timing  # isort: skip

import numpy as np
from problems import WATER_CAS
from qclib.state_preparation import MergeInitialize
from qiskit import transpile
from reporting import table

import randtrunc as rt

BASIS = ["u", "cx"]


def states():
    water, rng = rt.io.read_state(WATER_CAS), np.random.default_rng(0)
    for k in (64, 256, 1000):
        for name, method in [("largest", "top"), ("drawn", "unbiased")][: 1 + (k < 1000)]:
            indices, values = rt.truncate(water.values, k, method=method).sample_sparse(rng=0)
            yield f"water, {k} {name}", [water.labels[i] for i in indices], values
        labels = [f"{i:020b}" for i in rng.choice(2**20, k, replace=False)]
        yield f"random complex, {k} of 2^20", labels, rng.normal(size=k) + 1j * rng.normal(size=k)


def compare(name, labels, values):
    state = dict(zip(labels, values / np.linalg.norm(values), strict=True))

    def ours():
        return rt.prepare.circuit(state)

    def peer():
        return transpile(MergeInitialize(state).definition, basis_gates=BASIS, optimization_level=0)

    count = ours().count_ops()["cx"]
    if len(state) > 256:
        return [name, count, "", "", f"{timing.seconds(ours):.2g} s", "", ""]
    theirs = transpile(peer(), basis_gates=BASIS, optimization_level=2, seed_transpiler=0).count_ops()["cx"]
    fast, slow = timing.race(ours, peer, repeat=3 if len(state) < 100 else 1)
    return [
        name,
        count,
        theirs,
        f"{count / theirs:.2f}",
        f"{fast:.2g} s",
        f"{slow:.2g} s",
        f"{slow / fast:.0f}",
    ]


if __name__ == "__main__":
    header = ["state", "CNOTs", "qclib", "ratio", "time", "qclib", "speed-up"]
    table("Sparse state preparation", header, [compare(*state) for state in states()])
    ensemble = rt.truncate(rt.states.power_law(100, 0.75), 10, method="unbiased")
    ensemble.sample_noise_sparse()  # loads the compiled code
    for d in (10**6, 10**7):
        ensemble = rt.truncate(rt.states.power_law(d, 0.75), d // 100, method="unbiased")
        seconds = timing.seconds(lambda ensemble=ensemble: ensemble.sample_noise_sparse(1000))
        print(f"set-up and 1,000 noise draws at d = {d:.0e}: {seconds:.2g} s")
