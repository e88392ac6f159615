"""The work and the report of `randtrunc simulate`."""

import collections
import contextlib
import dataclasses
import json
from typing import Any

import click
import numpy as np

from .._base.checks import seed_from
from .._base.extras import needs_extra
from .._base.messages import counted, printable
from .._base.names import Endian
from .._paulis.sums import added_up, as_state, terms_in_text
from .._paulis.words import is_label
from ..integrations.qiskit import read_qasm
from ..io._read import read_hamiltonian
from ..montecarlo._result import exact_route_text
from ..mps import MPS, estimate
from ..mps._bitstrings import draw_shots, require_a_distribution
from ..mps._chains.evolution import checked_settings
from ..mps._circuit import program_of
from ._options import for_command
from ._reports import pauli_order, result_report, scientific, warnings_in_the_report

_CONNECT_SECONDS = 10  # after which a wrong address is reported
_DEFAULT_TRAJECTORIES = 256
_STRINGS_SHOWN = 20


def run(
    *,
    file: str,
    observables: tuple[str, ...],
    hamiltonians: tuple[str, ...],
    label_endian: Endian | None,
    seed: int | None,
    scheduler: str | None,
    plot: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Estimate the observables after the circuit, and print the report."""
    if plot:
        from . import _figure
    circuit = read_qasm(file)
    state = MPS.product("0" * len(circuit.dims))
    written = [terms_in_text(text, len(circuit.dims)) for text in observables]
    texts: list[Any] = list(observables)
    has_labels = [any(is_label(term.word or "") for term in terms) for terms in written]
    if label_endian == "big":
        for position in np.flatnonzero(has_labels):
            texts[position] = as_state(*added_up(written[position]), reverses_labels=True)
    sums = [read_hamiltonian(given, label_endian) for given in hamiltonians]
    notes = [
        f"read {printable(name)}: {each.description}" for each, name in zip(sums, hamiltonians, strict=True)
    ]
    if sums or any(has_labels):
        notes.append(pauli_order(label_endian))
    with _client(scheduler) as executor, warnings_in_the_report(as_json):
        result = estimate(state, [*texts, *sums], circuit=circuit, rng=seed, executor=executor, **options)
    # Each row of the report goes by what the user wrote. Several sums could not be told apart otherwise.
    of_sums = hamiltonians if len(sums) > 1 else result.labels[len(texts) :]
    result = dataclasses.replace(result, labels=(*(" ".join(text.split()) for text in observables), *of_sums))
    report = result_report(
        result, as_json, route=result.route, max_bond=result.max_bond, read="; ".join(notes)
    )
    click.echo(report if as_json else "\n".join([*notes, report]))
    if plot:
        _figure.save(_figure.plot.estimate(result, ax=_figure.new_axes(1)[0]), plot)


def run_shots(shots: int, *, file: str, seed: int | None, as_json: bool, **options: Any) -> None:
    """Draw bitstrings after the circuit, and print their counts."""
    program = program_of(read_qasm(file))
    seed = seed_from(seed)
    truncation = {name: options[name] for name in ("max_bond", "method", "design", "cutoff", "budget")}
    settings = checked_settings(**truncation)
    require_a_distribution(settings)
    trajectories = options["samples"] or _DEFAULT_TRAJECTORIES
    measures = any(site is not None for site in program.recorded_sites)
    sites = program.recorded_sites if measures else range(len(program.own_dims))
    rng = np.random.default_rng(seed)
    drawn, python_warnings = draw_shots(program, sites, shots, settings, trajectories, rng, progress=True)
    method = drawn.settings.method if drawn.is_truncated else settings.method
    bond = drawn.settings.bond_limit
    strings = collections.Counter(row.tobytes().decode() for row in drawn.bits[:, ::-1] + np.uint8(ord("0")))
    counts = sorted(strings.items(), key=lambda item: (-item[1], item[0]))
    warnings = list(map(for_command, python_warnings))
    if as_json:
        facts = {"counts": dict(counts), "shots": shots, "seed": seed, "warnings": warnings}
        facts |= {"total_variation_bound": drawn.total_variation_bound, "trajectories": drawn.trajectories}
        facts |= {"method": method, "route": drawn.route, "max_bond": bond}
        click.echo(json.dumps(facts))
        return
    lines = [f"{bits}  {count}" for bits, count in counts[:_STRINGS_SHOWN]]
    if len(counts) > _STRINGS_SHOWN:
        lines.append(f"and {len(counts) - _STRINGS_SHOWN} more; --json lists all")
    how = f"method {method}, bond {bond}, {counted(drawn.trajectories, 'trajectory')}"
    how = exact_route_text(drawn.route, bond) or how
    lines += [
        f"the rightmost bit is {'classical bit' if measures else 'qubit'} 0",
        f"{how}, seed {seed}",
        f"total variation from the exact distribution at most {scientific(drawn.total_variation_bound)}",
    ]
    click.echo("\n".join(lines + [f"Warning: {warning}." for warning in warnings]))


def _client(address: str | None) -> Any:
    if address is None:
        return contextlib.nullcontext()
    with needs_extra("dask"):
        import distributed
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise ValueError(
            f"no Dask scheduler answers at {address}; start one, or check the address"
        ) from error
