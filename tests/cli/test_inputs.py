"""Hamiltonians and chains from files; and files that are refused for the right reason."""

import gzip
import itertools
import json
import os
import re

import numpy as np
import pytest
from oracles import complex_normal
from qiskit import qasm2
from qiskit.circuit.random import random_circuit
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp, Statevector

import randtrunc as rt
from randtrunc.io._mps_files import read_mps
from randtrunc.mps import MPS

H = SparsePauliOp(["III", "IZZ", "XYI", "IIX"], [-1.5, 0.5, -0.25, 2])
V = complex_normal(np.random.default_rng(0), 8)
ENERGY = Statevector(V / np.linalg.norm(V)).expectation_value(H).real
SPELLINGS = [
    "-1.5 III\n0.5 IZZ\n-0.25 XYI\n2.0 IIX\n",
    "-1.5 [] +\n0.5 [Z0 Z1] +\n-0.25 [Y1 X2] +\n2.0 [X0]",
    str([(label, complex(weight)) for label, weight in H.to_list()]),
    json.dumps({label: weight.real for label, weight in H.to_list()}),
]


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("text", SPELLINGS, ids=range(4))
def test_a_hamiltonian_from_a_file(text, here, command):
    (here / "H").write_text(text)
    np.save("v.npy", V)
    circuit = rt.prepare.circuit(V)
    qasm2.dump(circuit, here / "c.qasm")
    same = "-1.5 + 0.5 IZZ - 0.25 XYI + 2 X0"
    options = ["--hamiltonian", "H", "--json"]
    simulated = json.loads(command("simulate", "c.qasm", "--observable", same, *options)[1])
    prepared = json.loads(command("prepare", "v.npy", "-k", 8, "--out", "out", *options)[1])
    assert "rightmost letter" in simulated["read"] + prepared["pauli_order"]
    read = rt.io.read_state("H")
    in_python = [
        rt.mps.estimate(MPS.product("000"), read, circuit=circuit).mean,
        *rt.prepare.batch(V, 8).run(StatevectorEstimator(), [read, same]).mean,
        rt.prepare.expectation(MPS.from_dense(Statevector(V)), read),
    ]
    assert [*simulated["mean"], *prepared["energies"].values(), *in_python] == pytest.approx([ENERGY] * 7)


def test_many_terms(here, command):
    rng, circuit = np.random.default_rng(0), random_circuit(8, 6, seed=0)
    digits = rng.permutation(4**8)[:3000, None] // 4 ** np.arange(8) % 4
    big = SparsePauliOp(["".join(row) for row in np.array(list("IXYZ"))[digits]], rng.normal(size=3000))
    (here / "H.gz").write_bytes(gzip.compress("".join(f"{w.real} {s}\n" for s, w in big.to_list()).encode()))
    qasm2.dump(circuit, here / "c.qasm")
    for bond in ([], ["--max-bond", 16]):
        facts = json.loads(command("simulate", "c.qasm", "--hamiltonian", "H.gz", "--json", *bond)[1])
        assert facts["mean"] == pytest.approx([Statevector(circuit).expectation_value(big).real])


@pytest.mark.parametrize(("text", "message"), [("0.5 ZZ\n1 XX", "2 letters for 3"), ("0.6\n0.8", "no Pauli")])
def test_a_hamiltonian_that_does_not_fit_writes_nothing(text, message, here, command):
    (here / "H").write_text(text)
    np.save("v.npy", V)
    status, _, error = command("prepare", "v.npy", "-k", 8, "--out", "out", "--hamiltonian", "H")
    assert (status, message in error, (here / "out").exists()) == (1, True, False)


def test_a_saved_mps_keeps_its_norm_and_its_cuts():
    state = MPS([np.full((1, 2, 1), 1e200)] * 3)
    state.save("large")
    assert MPS.load("large").log_norm() == pytest.approx(state.log_norm())
    state = MPS.from_dense(V).compress(1, method="unbiased", rng=0)
    state.save("cut")
    assert MPS.load("cut").to_dense() == pytest.approx(state.to_dense())
    assert MPS.load("cut").cut_log == state.cut_log
    rt.prepare.batch(V, 8).save("batch")
    with pytest.raises(ValueError, match="holds a batch"):
        MPS.load("batch")


@pytest.mark.parametrize("is_ours", [False, True])
def test_a_long_chain_is_prepared_as_a_chain(is_ours, here, command):
    copy = np.eye(2)[:, :, None] * np.eye(2)
    tensors = [np.diag([0.6, 0.8])[None], *[copy] * 198, np.eye(2)[::-1, :, None]]
    MPS(tensors).save("state.npz") if is_ours else np.savez("state.npz", *tensors)
    (here / "H").write_text(f"1.0 Z{'I' * 199}\n10.0 {'X' * 200}")
    options = ["-k", 2, "--out", "out", "--hamiltonian", "H", "--json"]
    assert list(json.loads(command("prepare", "state.npz", *options)[1])["energies"].values()) == [
        pytest.approx(9.88)
    ]
    facts = json.loads(command("simulate", "out/circuit_0000.qasm", "--hamiltonian", "H", "--json")[1])
    assert facts["mean"] == pytest.approx([9.88])


def test_tensors_whose_bonds_differ(command):
    np.savez("state.npz", A1=np.ones((1, 2, 3)), A2=np.ones((2, 2, 1)))
    assert "sizes 3 and 2" in command("prepare", "state.npz", "-k", 2, "--out", "out")[2]


@pytest.mark.parametrize(
    ("text", "flags", "status", "message"),
    [
        ("0.5\n0.6\n0.7", [], 1, "3 entries.*--orbitals.*--qubits 2"),
        ("[[0.9, 0.1, 0.3], [0.1, -0.2, 0], [0.3, 0, 0.5]]", [], 1, "--orbitals"),
        ("0.9\n0\n0\n-0.2", ["--orbitals", 2], 1, "--electrons"),
        ("index,amplitude\n5,0.6\n9,0.8", [], 1, "--qubits"),
        ("index,amplitude\n5,0.6\n9,0.8", ["--qubits", 2], 1, "check --qubits"),
        ("index,amplitude\n5,0.6\n9,0.8", ["--qubits", 10**11], 1, "limit of 100000"),
        ("index,amplitude\n5,0.6\n9,0.8", ["--qubits", 100_001], 0, "limit of 100000"),
        (" &FCI NORB=1,NELEC=2,\n &END\n 0.67 1 1 1 1\n -1.2 1 1 0 0", [], 1, "holds integrals"),
    ],
)
def test_messages_give_flags(text, flags, status, message, here, command):
    (here / "state").write_text(text)
    found, _, error = command("prepare", "state", "-k", 4, "--out", "out", *flags)
    assert (found, error.count("\n")) == (status, 1)
    assert re.search(message, error)
    assert "`" not in error


@pytest.mark.parametrize("flags", [[], ["--orbitals", 4], ["--qubits", 12]])
@pytest.mark.parametrize("text", ["ddee 0.95\ndabe -0.2\n", "alpha,beta,coeff\n3,3,0.9\n3,10,0.1\n"])
def test_determinants_that_are_not_read(text, flags, here, command):
    (here / "state").write_text(text)
    status, _, error = command("prepare", "state", "-k", 4, "--out", "out", *flags)
    assert (status, "list of determinants" in error, "from_ci" in error) == (1, True, True)


def test_which_end_is_orbital_0(here, command):
    (here / "state").write_text("110 100 0.8\n011 010 0.6\n")
    for endian, side, labels in [
        ("little", "right", {"100110", "010011"}),
        ("big", "left", {"001011", "010110"}),
    ]:
        report = command("prepare", "state", "-k", 2, "--out", endian, "--orbitals", 3, "--endian", endian)[1]
        assert f"orbital 0 is the {side}most" in report
        prepared = Statevector(qasm2.load(here / endian / "circuit_0000.qasm")).probabilities_dict()
        assert {label for label, chance in prepared.items() if chance > 1e-20} == labels


def test_notes_may_come_first(here):
    (here / "state").write_text("note,bitstring,re,im\nground,0011,0.6,0\ndouble,1100,0,0.8\n")
    state = rt.io.read_state("state")
    assert (state.labels, state.values.tolist()) == (("0011", "1100"), [0.6, 0.8j])
    assert "column 2 is bitstrings, 3 and 4 are re and im" in state.description


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_named_pipe_is_not_opened_in_search_of_a_chain(monkeypatch):
    os.mkfifo("pipe")
    monkeypatch.setattr("zipfile.is_zipfile", None)
    assert read_mps("pipe") is None


def test_every_hamiltonian_is_used(here, command):
    (here / "c.qasm").write_text('OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; x q[0];')
    (here / "state").write_text("01 1.0")
    (here / "a").write_text("2 IZ")
    (here / "b").write_text("3 ZI")
    options = ["--hamiltonian", "a", "--hamiltonian", "b", "--json"]
    facts = json.loads(command("simulate", "c.qasm", *options)[1])
    assert (facts["observables"], facts["mean"]) == (["a", "b"], pytest.approx([-2, 3]))
    facts = json.loads(command("prepare", "state", "-k", 1, "--out", "out", *options)[1])
    assert facts["energies"] == {"a": -2, "b": 3}


def test_labels_with_qubit_0_leftmost(here, command):
    (here / "c.qasm").write_text('OPENQASM 2.0; include "qelib1.inc"; qreg q[3]; x q[0];')
    (here / "H").write_text("2 ZII\n4 Z0")
    options = ["--observable", "ZII + 8 Z2", "--hamiltonian", "H", "--label-endian", "big", "--json"]
    facts = json.loads(command("simulate", "c.qasm", *options)[1])
    assert (facts["observables"][0], facts["mean"]) == ("ZII + 8 Z2", pytest.approx([7, -6]))
    assert "leftmost letter" in facts["read"]


@pytest.mark.parametrize(
    ("text", "flags", "energy"),
    [
        ("1.0 ZII", [], None),
        ("1.0 ZII", ["--label-endian", "big"], -0.28),
        ("1.0 ZII", ["--label-endian", "little"], 1),
        ("1.0 Z0", [], -0.28),
        (str(SparsePauliOp("IIZ")), [], -0.28),
        (str(SparsePauliOp("IIZ")), ["--label-endian", "big"], None),
    ],
    ids=range(6),
)
def test_the_state_s_endian_is_not_the_labels(text, flags, energy, here, command):
    (here / "state").write_text("100 0.8\n010 0.6")
    (here / "H").write_text(text)
    options = ["-k", 2, "--out", "out", "--endian", "big", "--hamiltonian", "H", "--json", *flags]
    _, out, error = command("prepare", "state", *options)
    if energy is None:
        assert (out, "--label-endian" in error) == ("", True)
    else:
        assert (json.loads(out)["energies"], error) == ({"H": pytest.approx(energy)}, "")


@pytest.mark.parametrize(
    ("text", "labels"),
    [("1100 1.0", ("1100",)), ("-1.0,101", ("101",)), ("110 0.6 0.8", ("110",)), ("11 10 1.0", ("1110",))],
)
def test_one_basis_state(text, labels, here):
    (here / "state").write_text(text)
    assert rt.io.read_state("state").labels == labels


@pytest.mark.parametrize("text", ["1100 0.5", "10 1.0", "1100 1"])
def test_one_row_that_may_be_a_basis_state(text, here):
    (here / "state").write_text(text)
    with pytest.raises(ValueError, match='layout="labelled" or layout="vector"'):
        rt.io.read_state("state")
    assert rt.io.read_state("state", layout="vector").values.tolist() == list(map(float, text.split()))
    assert rt.io.read_state("state", layout="labelled").labels == (text.split()[0],)


def random_tensors(bonds, seed=0):
    rng = np.random.default_rng(seed)
    return [rng.normal(size=(left, 2, right)) for left, right in zip([1, *bonds], [*bonds, 1], strict=True)]


@pytest.mark.parametrize("axes", list(itertools.permutations(range(3))), ids=str)
@pytest.mark.parametrize("bonds", [(2, 2, 2), (2, 4, 2), (2, 4, 3, 2), (1, 2, 1), (2, 2)], ids=str)
@pytest.mark.parametrize("has_flat_ends", [False, True])
def test_tensors_in_any_order_of_axes_are_read_rightly_or_refused(axes, bonds, has_flat_ends):
    tensors = random_tensors(bonds)
    saved = [tensor.transpose(axes) for tensor in tensors]
    if has_flat_ends:
        saved[0], saved[-1] = saved[0].squeeze(axes.index(0)), saved[-1].squeeze(axes.index(2))
    np.savez("state.npz", *saved, energy=-1.5)
    shows_its_order = not has_flat_ends or set(bonds) != {2}
    if axes == (0, 1, 2) and shows_its_order:
        state, scalars = read_mps("state.npz")
        assert (state.to_dense(), scalars) == (pytest.approx(MPS(tensors).to_dense()), ["energy"])
    else:
        with pytest.raises(ValueError, match="from_quimb"):
            read_mps("state.npz")


def test_tensors_beside_their_schmidt_values(command):
    tensors = random_tensors((2, 2))
    np.savez(
        "state.npz", **{f"B{i}": tensor for i, tensor in enumerate(tensors)}, S1=[0.8, 0.6], S2=[0.8, 0.6]
    )
    assert "from_tenpy" in command("prepare", "state.npz", "-k", 2, "--out", "out")[2]


@pytest.mark.long
@pytest.mark.parametrize("name", ["psi.h5", "psi.pkl"])
@pytest.mark.parametrize("is_in_a_dict", [False, True])
def test_tenpy_s_own_files_name_the_converter(name, is_in_a_dict, command):
    import tenpy

    psi = tenpy.MPS.from_product_state([tenpy.SpinHalfSite(None)] * 3, ["up"] * 3, unit_cell_width=3)
    tenpy.tools.hdf5_io.save({"E": 1.5, "psi": psi} if is_in_a_dict else psi, name)
    assert "from_tenpy" in command("prepare", name, "-k", 2, "--out", "out")[2]


@pytest.mark.long
def test_quimb_s_arrays_name_the_converter(command):
    import quimb.tensor

    for bond in (2, 3):
        np.savez("state.npz", *quimb.tensor.MPS_rand_state(5, bond, seed=0).arrays)
        assert "from_quimb" in command("prepare", "state.npz", "-k", 2, "--out", "out")[2]
