"""Time for one trajectory beside quimb's CircuitMPS; speed-up from two workers; growth with length."""

import timing  # isort: skip

import warnings

import quimb.tensor as qtn
from problems import circuit_of, local_observables, random_gates

import randtrunc as rt


def beside_quimb(bond, repeat):
    gates, state = random_gates(16, 16), rt.mps.MPS.product("0" * 16)

    def ours():
        circuit_of(16, gates).run(state, bond, method="unbiased", rng=0)

    def in_estimate():
        rt.mps.estimate(state, ["Z7 Z8"], circuit=circuit_of(16, gates), max_bond=bond, samples=128, rng=0)

    def quimb():
        circuit = qtn.CircuitMPS(16, max_bond=bond, cutoff=0.0)
        for matrix, sites in gates:
            circuit.apply_gate_raw(matrix, sites)

    alone, batch, peer = timing.race(ours, in_estimate, quimb, repeat=repeat)
    batch /= 128
    print(
        f"bond {bond}: quimb {peer * 1e3:.0f} ms; Circuit.run {alone * 1e3:.1f} ms ({peer / alone:.2f} times "
        f"faster); within estimate {batch * 1e3:.1f} ms ({peer / batch:.2f} times faster)"
    )


def timed_estimate(n, samples, workers=None):
    circuit, state = circuit_of(n, random_gates(n, 8)), rt.mps.MPS.product("0" * n)
    return lambda: rt.mps.estimate(
        state, local_observables(n), circuit=circuit, max_bond=16, samples=samples, rng=0, workers=workers
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", rt.montecarlo.ErrorBarWarning)  # only the time matters here
    beside_quimb(16, 7)
    beside_quimb(128, 1)
    cold = timing.seconds(timed_estimate(16, 2048, 2))
    one, two = timing.race(timed_estimate(16, 2048), timed_estimate(16, 2048, 2), repeat=1)
    print(f"one worker {one:.1f} s; two {two:.1f} s ({one / two:.2f} times), {cold:.1f} s with their start")
    lengths = (25, 50, 100, 200)
    for n, seconds in zip(
        lengths, timing.race(*(timed_estimate(n, 128) for n in lengths), repeat=1), strict=True
    ):
        print(
            f"{n} sites: {seconds / 128 * 1e3:.1f} ms a trajectory, {seconds / 128 / n * 1e3:.2f} ms a site"
        )
