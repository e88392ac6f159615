"""The work and the report of `randtrunc simulate`."""

import contextlib
from typing import Any

import click

from .._base.extras import needs_extra
from ..integrations.qiskit import read_qasm
from ..mps import MPS, estimate
from ._reports import result_report, warnings_in_the_report

_CONNECT_SECONDS = 10


def run(
    *,
    file: str,
    observables: tuple[str, ...],
    seed: int | None,
    scheduler: str | None,
    plot: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    if plot:
        from . import _figure
    circuit = read_qasm(file)
    state = MPS.product("0" * len(circuit.dims))
    with _client(scheduler) as executor, warnings_in_the_report(as_json):
        result = estimate(state, list(observables), circuit=circuit, rng=seed, executor=executor, **options)
    click.echo(result_report(result, as_json, max_bond=options["max_bond"]))
    if plot:
        _figure.save(_figure.plot.estimate(result, ax=_figure.new_axes(1)[0]), plot)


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
