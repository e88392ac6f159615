"""Reading a million lines, beside np.loadtxt on the same file, or on its plain twin where it cannot.

Then a Pauli sum of 100,000 terms, in each of the ways that libraries write one; and a
circuit of 5,000 gates in both versions of OpenQASM.
"""

import timing  # isort: skip

import json
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
from qiskit.quantum_info import SparseObservable, SparsePauliOp

import randtrunc as rt
from randtrunc.integrations.qiskit import read_qasm

rng = np.random.default_rng(0)
X, Y = rng.normal(size=(2, 10**6)).tolist()
BITS = rng.permutation(10**6).tolist()
COLUMN = "".join(f"{x:.18e}\n" for x in X)
COMPLEX = "".join(f" ({x:.18e}{y:+.18e}j)\n" for x, y in zip(X, Y, strict=True))
# name: our file, np.loadtxt's file if another, and its options
FILES = {
    "one column": (COLUMN, None, {}),
    "short numbers": ("".join(f"{x:.4f}\n" for x in X), None, {}),
    "comments, CRLF": ("# title\r\n" + COLUMN.replace("\n", "\r\n") + "# end\r\n", None, {}),
    "complex": (COMPLEX, None, {"dtype": complex}),
    "re, im": (
        "re,im\n" + "".join(f"{x},{y}\n" for x, y in zip(X, Y, strict=True)),
        None,
        {"delimiter": ",", "skiprows": 1},
    ),
    "pandas index": (
        ",0\n" + "".join(f"{i},{x}\n" for i, x in enumerate(X)),
        None,
        {"delimiter": ",", "skiprows": 1},
    ),
    "60-bit labels": (
        "".join(f"{b:060b},{x}\n" for b, x in zip(BITS, X, strict=True)),
        None,
        {"delimiter": ","},
    ),
    "decimal commas": ("Amplitude\n" + COLUMN.replace(".", ","), COLUMN, {}),
    "Fortran": (COLUMN.replace("e", "D"), COLUMN, {}),
    "Julia": (
        "".join(f"{x:.18e} + {abs(y):.18e}im\n" for x, y in zip(X, Y, strict=True)),
        COMPLEX,
        {"dtype": complex},
    ),
}


def pauli_sums(terms=100_000, qubits=24):
    rows = rng.choice([*"IIIIIIXYZ"], (2 * terms, qubits))
    labels = list(dict.fromkeys(map("".join, rows)))[:terms]
    factors = [[(letter, site) for site, letter in enumerate(label) if letter != "I"] for label in labels]
    on_sites = [" ".join(f"{letter}{site}" for letter, site in each) for each in factors]
    as_calls = [" @ ".join(f"{letter}({site})" for letter, site in each) or "I(0)" for each in factors]
    pairs = list(zip(labels, X, strict=False))
    return {
        "lines": "".join(f"{x} {label}\n" for label, x in pairs),
        "CSV": "label,re,im\n" + "".join(f"{label},{x},0.0\n" for label, x in pairs),
        "CSV with an index": ",label,coeff\n" + "".join(f"{i},{w},{x}\n" for i, (w, x) in enumerate(pairs)),
        "OpenFermion": " +\n".join(f"{complex(x)} [{word}]" for word, x in zip(on_sites, X, strict=False)),
        "PennyLane": "\n + ".join(f"{x} * ({word})" for word, x in zip(as_calls, X, strict=False)),
        "Qiskit's to_list": str([(label, complex(x)) for label, x in pairs]),
        "Qiskit's to_sparse_list": str(SparsePauliOp(labels, X[:terms]).to_sparse_list()),
        "Qiskit's SparseObservable": str(SparseObservable.from_list(pairs)),
        "Cirq": "cirq.PauliSum(cirq.LinearDict({{{}}}))".format(", ".join(map(cirq_term, factors, X))),
        "JSON object": json.dumps(dict(pairs)),
        "JSON records": json.dumps([{"label": label, "coeff": x} for label, x in pairs]),
    }


def cirq_term(factors, weight):
    members = ", ".join(f"(cirq.LineQubit({site}), cirq.{letter})" for letter, site in factors)
    return f"frozenset({members and '{' + members + '}'}): {complex(weight)}"


def pauli_row(name, text):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "sum.txt")
        path.write_text(text)
        (seconds,) = timing.race(lambda: rt.io.read_state(path), repeat=3)
    print(f"| {name} | {seconds:.2f} s |")


def row(name, ours, theirs, options):
    with tempfile.TemporaryDirectory() as folder:
        first, second = Path(folder, "ours.txt"), Path(folder, "theirs.txt")
        first.write_bytes(ours.encode())
        second.write_bytes((theirs or ours).encode())
        mine, peer = timing.race(
            lambda: rt.io.read_state(first), lambda: np.loadtxt(second, **options), repeat=3
        )
        tracemalloc.start()
        rt.io.read_state(first)
        memory = tracemalloc.get_traced_memory()[1] / len(ours)
        tracemalloc.stop()
    print(f"| {name} | {mine:.2f} s | {peer:.2f} s | {mine / peer:.2f} | {memory:.1f} |")


def qasm_row(header):
    gates = (f"rz({i * 1e-4}) q[{i % 20}];\ncx q[{i % 19}], q[{i % 19 + 1}];\n" for i in range(2500))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "circuit.qasm")
        path.write_text(header + "".join(gates))
        (seconds,) = timing.race(lambda: read_qasm(path), repeat=1)
    print(f"| {header.partition(';')[0]} | {seconds:.2f} s |")


if __name__ == "__main__":
    print("| file | randtrunc | np.loadtxt | ratio | memory over the file's size |")
    for name, contents in FILES.items():
        row(name, *contents)
    print("\n| Pauli sum | randtrunc |")
    for name, text in pauli_sums().items():
        pauli_row(name, text)
    print("\n| 5,000 gates | randtrunc |")
    qasm_row('OPENQASM 2.0; include "qelib1.inc"; qreg q[20];\n')
    qasm_row("OPENQASM 3.0; qubit[20] q;\n")
