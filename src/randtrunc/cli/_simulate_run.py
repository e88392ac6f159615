"""The work and the report of `randtrunc simulate`."""

import contextlib
import json
import math
import warnings
from typing import Any

import click

from .._base.extras import needs_extra
from ..integrations.qiskit import read_qasm
from ..montecarlo import ErrorBarWarning, Result
from ..mps import MPS, estimate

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
    with _client(scheduler) as executor, warnings.catch_warnings():
        # The report holds these already; beside JSON they go to standard error too.
        warnings.simplefilter("always" if as_json else "ignore", ErrorBarWarning)
        result = estimate(state, list(observables), circuit=circuit, rng=seed, executor=executor, **options)
    facts = _facts(result) | {"max_bond": options["max_bond"]}
    click.echo(json.dumps(facts) if as_json else result._table(abbreviate=False))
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


def _facts(result: Result) -> dict[str, Any]:
    def finite(number: float) -> float | None:
        return float(number) if math.isfinite(number) else None

    imaginary = {"mean_imag": result.mean.imag.tolist()} if result.mean.dtype.kind == "c" else {}
    return {
        "observables": result.labels,
        "mean": result.mean.real.tolist(),
        **imaginary,
        "stderr": [finite(error) for error in result.stderr],
        "bias_bound": None if result.bias_bound is None else result.bias_bound.tolist(),
        "norm_growth": finite(result.norm_growth),
    } | {name: getattr(result, name) for name in ("method", "samples", "blocks", "seed", "warnings")}
