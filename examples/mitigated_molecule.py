"""The occupations of H4 after an orbital rotation, on a fake IBM device. It needs the extra `peers`."""

import ffsim
import pyscf
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit_ibm_runtime import SamplerV2, fake_provider

import randtrunc as rt

field = pyscf.gto.M(atom="H 0 0 0; H 0 0 1.1; H 0 0 2.0; H 0 0 3.2", basis="sto-3g", verbose=0).RHF().run()
state = rt.states.from_ci(pyscf.fci.FCI(field).kernel()[1], 4, (2, 2), order="blocked")
then = QuantumCircuit(8)
then.append(ffsim.qiskit.OrbitalRotationJW(4, ffsim.random.random_orthogonal(4, seed=0)), range(8))
occupations = [f"0.5 - 0.5 Z{qubit}" for qubit in range(4)]
print("exact ", *(f"{value:<14.3f}" for value in rt.prepare.expectation(state, occupations, then)))

device = fake_provider.FakeAlgiers()
manager = generate_preset_pass_manager(1, device, seed_transpiler=0)
mitigation = rt.prepare.Mitigation(post_select=[range(4), range(4, 8)], noise_factors=(1, 3))
request = {"total_shots": 1_600_000, "pass_manager": manager, "mitigation": mitigation}
for method in ("top", "paired"):
    batch = rt.prepare.batch(state, 8, method, rng=0, tolerance=1e-9)
    result = batch.run(SamplerV2(device), occupations, then, **request)
    print(f"{method:6}", *map("{:.3f} +- {:.3f}".format, result.mean, result.stderr))
