"""What the commands' reports share."""

import dataclasses
import json
import math
import warnings
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.names import Endian
from ._options import for_command

if TYPE_CHECKING:
    from ..montecarlo import Result


def pauli_order(label_endian: Endian | None) -> str:
    """Return the line that says which end of a label was taken for qubit 0."""
    return f"the {'left' if label_endian == 'big' else 'right'}most letter of a Pauli label is qubit 0"


def scientific(number: float) -> str:
    """Return a number with three significant digits and an exponent, or "0"."""
    return np.format_float_scientific(number, precision=2, unique=False, exp_digits=1) if number else "0"


def warnings_in_the_report(as_json: bool) -> AbstractContextManager[object]:
    """Return a context that hides a result's warnings, which its report holds.

    Beside JSON they go to standard error too.
    """
    from ..montecarlo import ErrorBarWarning  # which the truncate command need not load

    return warnings.catch_warnings(action="always" if as_json else "ignore", category=ErrorBarWarning)


def result_report(result: "Result", as_json: bool, **more: Any) -> str:
    """Return a result as a table, or as JSON with the further members in `more`."""
    from ..montecarlo._result import table_of

    result = dataclasses.replace(result, warnings=tuple(map(for_command, result.warnings)))
    if not as_json:
        return table_of(result, abbreviate=False)

    def finite(number: float) -> float | None:
        return float(number) if math.isfinite(number) else None

    imaginary = {"mean_imag": result.mean.imag.tolist()} if result.mean.dtype.kind == "c" else {}
    facts = {
        "observables": result.labels,
        "mean": result.mean.real.tolist(),
        **imaginary,
        "stderr": [finite(error) for error in result.stderr],
        "scatter": None if result.scatter is None else [finite(error) for error in result.scatter],
        "bias_bound": None if result.bias_bound is None else result.bias_bound.tolist(),
        "norm_growth": finite(result.norm_growth),
    }
    facts |= {name: getattr(result, name) for name in ("method", "samples", "blocks", "seed", "warnings")}
    return json.dumps(facts | more)
