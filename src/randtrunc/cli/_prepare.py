"""The work and the reports of `randtrunc prepare` and `randtrunc combine`."""

import contextlib
import csv
import json
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, cast

import click
import numpy as np

from .._base.files import atomic_folder
from .._base.messages import counted, printable
from .._base.names import Endian, Kind, Preparation, SpinOrder
from .._base.state import State
from .._base.types import Array, Indices
from ..io import read_state
from ..io._mps_files import read_mps
from ..io._read import read_hamiltonian
from ..io._results import CIRCUIT_COLUMNS, read_values
from ..montecarlo._result import emit_warnings
from ..prepare import Batch
from ..prepare._build import batch_contents
from ..prepare._contents import Contents, load_contents
from ..prepare._expectation import energy_of, scales_of
from ..prepare._gates.gate_lists import circuit_names
from ..prepare._weights.request import checked_request
from ..states import from_amplitudes, from_ci
from ._reports import pauli_order, result_report, scientific, warnings_in_the_report

_BATCH = "batch.npz"
_TABLE = "circuits.csv"
_COPIES = "copies.csv"
_PLAIN_ORDER = "qubit 0 is the input's least significant, or rightmost bit"
_DROPPED = (
    "the tolerance dropped {amplitudes} of the amplitudes, for a trace distance of {trace_distance:.2g}"
)


def run_prepare(
    *,
    file: str,
    k: int | None,
    max_overhead: float | None,
    error: float | None,
    out: str,
    method: Preparation,
    circuits: int | None,
    shots: int,
    seed: int | None,
    kind: Kind | None,
    tolerance: float,
    hamiltonians: tuple[str, ...],
    label_endian: Endian | None,
    as_json: bool,
    **reading: Any,
) -> None:
    """Read the state, draw its batch, write the folder and print the report."""
    request = checked_request(method, circuits, seed, k, max_overhead, error)
    with _each_warning_once():
        state, description, qubit_order = _state_in(file, **reading)
        is_big_endian = reading["endian"] == "big"
        sums = {name: read_hamiltonian(name, label_endian, is_big_endian) for name in hamiltonians}
        energies = {name: energy_of(state, hamiltonian) for name, hamiltonian in sums.items()}
        drawn = batch_contents(state, kind, tolerance, request, progress=True)
        emit_warnings(drawn.weighting.warnings)
        largest = checked_request("top", 1, 0, drawn.weighting.k, None, None)
        plain = batch_contents(state, cast(Kind, Batch(drawn).kind), tolerance, largest, progress=False)
    sizes = drawn.members.sizes()
    _write_folder(out, drawn, sizes, shots)
    facts = _facts(Batch(drawn), sizes)
    facts |= {
        "top": _facts(Batch(plain), plain.members.sizes()),
        "seed": request.seed,
        "shots": shots,
        "out": out,
    }
    facts["distinct_circuits"] = np.unique(drawn.members.first_copies()).size
    facts["read"] = description
    facts["qubit_order"] = qubit_order
    if energies:
        facts["energies"] = energies
        facts["pauli_order"] = pauli_order(label_endian)
        facts["hamiltonians"] = {name: each.description for name, each in sums.items()}
    facts["dropped"] = drawn.dropped._asdict()
    click.echo(json.dumps(facts) if as_json else _report(file, facts))


@contextlib.contextmanager
def _each_warning_once() -> Iterator[None]:
    """Give each distinct warning of the block only once.

    The state is converted several times, from several places.
    """
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            yield
    finally:
        for message in {str(each.message): each.message for each in caught}.values():
            warnings.warn(message, stacklevel=1)


def _state_in(
    file: str,
    orbitals: int | None,
    electrons: tuple[int, int] | None,
    order: SpinOrder | None,
    endian: Endian | None,
    qubits: int | None,
    **hints: Any,
) -> tuple[Any, str, str]:
    """Return the state in a file, a line on what was read, and a line on which qubit is which."""
    found = read_mps(file) if hints["key"] is None and file != "-" else None
    if found is not None:
        chain, scalars = found
        if orbitals or endian or qubits or any(hint is not None for hint in hints.values()):
            raise ValueError(f"{file} is a matrix product state; leave out the flags for reading a vector")
        bond = max(chain.bond_dimensions, default=1)
        description = f"a matrix product state of {len(chain)} sites, with bond {bond}"
        if scalars:
            description += f"; {', '.join(scalars)} passed over"
        return chain, description, "site i is qubit i"
    contents = read_state(file, **hints)
    if orbitals:
        state = from_ci(contents, orbitals, electrons, order or "blocked", endian or "little")
    elif endian or qubits:
        state = from_amplitudes(contents, qubits, endian or "little")
    else:
        return contents, contents.description, _PLAIN_ORDER
    return state, contents.description, state.description.partition("; ")[2]


def _write_folder(out: str, drawn: Contents, sizes: Indices, shots: int) -> None:
    batch = Batch(drawn)
    names = [f"{name}.qasm" for name in circuit_names(len(batch))]
    columns = (names, batch.weights.tolist(), batch.shots(shots), *sizes.T)
    rows = [("circuit", *CIRCUIT_COLUMNS), *zip(*columns, strict=True)]
    originals = [names[member] for member in drawn.members.first_copies()]
    copies = [(name, original) for name, original in zip(names, originals, strict=True) if name != original]
    with atomic_folder(out) as folder:
        for name, gates in zip(names, drawn.members.gate_lists(), strict=True):
            (folder / name).write_text(gates.qasm(batch.qubits), "ascii")
        _write_table(folder / _TABLE, rows)
        if copies:
            _write_table(folder / _COPIES, [("circuit", "same_as"), *copies])
        batch.save(folder / _BATCH)


def _write_table(path: Path, rows: list[Any]) -> None:
    with path.open("w", encoding="ascii", newline="") as stream:
        csv.writer(stream, lineterminator="\n").writerows(rows)


def _facts(drawn: Batch, sizes: Indices) -> dict[str, Any]:
    facts = dict[str, Any]()
    for name, part in (("positive", sizes[drawn.weights > 0]), ("negative", sizes[drawn.weights < 0])):
        if len(part):
            cnots, depths = part.T
            facts[name] = {
                "circuits": len(part),
                "mean_cnots": float(np.mean(cnots)),
                "most_cnots": int(cnots.max()),
                "most_depth": int(depths.max()),
            }
    names = ("method", "kind", "k", "qubits", "overhead", "trace_distance_bound")
    return {name: getattr(drawn, name) for name in names} | facts


def _report(file: str, facts: dict[str, Any]) -> str:
    def row(name: str, part: dict[str, Any]) -> str:
        return "{:<17}{circuits:>8}{mean_cnots:>12.0f}{most_cnots:>12}{most_depth:>12}".format(name, **part)

    lines = [
        f"{printable(file)}: {counted(facts['qubits'], 'qubit')}, "
        + "{kind}, k = {k}, method {method}".format(**facts),
        f"read {printable(facts['read'])}",
        facts["qubit_order"],
    ]
    for name, energy in facts.get("energies", {}).items():
        lines.append(f"read {printable(name)}: {facts['hamiltonians'][name]}")
        whose = f" of {printable(name)}" if len(facts["energies"]) > 1 else ""
        lines.append(f"exact energy {energy:.10g}{whose}; {facts['pauli_order']}")
    if facts["dropped"]["amplitudes"]:
        lines.append(_DROPPED.format(**facts["dropped"]))
    lines += [
        "",
        f"{'':17}circuits  mean CNOTs  most CNOTs  most depth",
        *(row(f"{name} weight", facts[name]) for name in ("positive", "negative") if name in facts),
        row("the k largest", facts["top"]["positive"]),
        "",
        f"trace distance at most {scientific(facts['trace_distance_bound'])}, "
        f"for {facts['overhead']:.3g} times the shots; "
        f"the k largest are off by {scientific(facts['top']['trace_distance_bound'])}",
        f"wrote {printable(facts['out'])} with seed {facts['seed']}; "
        f"{_TABLE} shares out {facts['shots']} shots",
    ]
    if facts["method"] == "paired" and "negative" in facts:
        lines.append(
            f"each negative circuit forms a pair with the one {facts['negative']['circuits']} before it; run "
            "both with the same gates on the same qubits"
        )
    files = sum(facts[name]["circuits"] for name in ("positive", "negative") if name in facts)
    if facts["distinct_circuits"] < files:
        lines += [
            f"only {facts['distinct_circuits']} of the {files} files differ, and {_COPIES} lists the "
            "identical ones",
            "run each file by itself, since their scatter shows the shot noise; or give combine a column "
            "NAME_std",
        ]
    return "\n".join(lines)


def run_combine(
    *,
    folder: str,
    values: str,
    observable_norm: tuple[float, ...],
    observable_std: tuple[float, ...],
    hamiltonians: tuple[str, ...],
    label_endian: Endian | None,
    shots: int | None,
    as_json: bool,
) -> None:
    """Read a folder's batch and the measured values, and print the estimate."""
    if not (Path(folder) / _BATCH).is_file():
        raise ValueError(f"{folder} has no {_BATCH}; give the folder that randtrunc prepare wrote")
    contents = load_contents(Path(folder) / _BATCH)
    drawn = Batch(contents)
    table = read_values(values, circuit_names(len(drawn)), _circuit_facts(contents, Path(folder) / _TABLE))
    notes = [table.description]
    if hamiltonians:
        if len(hamiltonians) != len(table.labels):
            raise ValueError(
                f"{values} has {len(table.labels)} observables; give one --hamiltonian for each, in their "
                "order"
            )
        sums = [(name, read_hamiltonian(name, label_endian)) for name in hamiltonians]
        notes += [f"{name}: {hamiltonian.description}" for name, hamiltonian in sums]
        norms, deviations = zip(*(_scales(contents, *each) for each in sums), strict=True)
        observable_norm = observable_norm or norms
        observable_std = observable_std or deviations
    with warnings_in_the_report(as_json):
        result = drawn.combine(
            table.values,
            stds=table.stds,
            observable_norm=observable_norm or None,
            observable_std=observable_std or None,
            shots=shots,
            labels=table.labels,
        )
    report = result_report(result, as_json, overhead=drawn.overhead, read="; ".join(notes))
    click.echo(report if as_json else "\n".join([*(f"read {printable(note)}" for note in notes), report]))


def _scales(contents: Contents, name: str, hamiltonian: State) -> tuple[float, float]:
    """Return the norm and the standard deviation that the error bar needs of the Hamiltonian in a file."""
    norm, deviation = scales_of(contents, hamiltonian)
    if not norm:
        raise ValueError(f"{name} is a constant, which needs no measuring; give the file of the Hamiltonian")
    if deviation is None:
        warnings.warn(
            f"the standard deviation of {name} in this state takes too long to find, so the error bar may be "
            "far too wide; give --observable-std, which is near 0 for an eigenstate",
            stacklevel=1,
        )
    return norm, norm if deviation is None else deviation


def _circuit_facts(drawn: Contents, table: Path) -> dict[str, Array]:
    """Return what is known of each circuit.

    The shots stand only in the folder's own table, which its owner may have changed or removed.
    """
    cnots, depths = drawn.members.sizes().T
    facts = {"weight": drawn.weighting.weights, "cnots": cnots, "depth": depths}
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        rows = csv.DictReader(table.read_text("utf-8").splitlines())
        shots = {row["circuit"]: int(row["shots"]) for row in rows}
        facts["shots"] = np.array([shots[f"{name}.qasm"] for name in circuit_names(len(cnots))])
    return facts
