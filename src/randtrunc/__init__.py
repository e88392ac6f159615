"""Optimal randomized truncation of quantum states (Harrow, Lowe, Witteveen, arXiv:2510.08518)."""

import importlib as _importlib
import typing as _typing

__version__ = "0.7.0"

_SUBMODULES = (
    "integrations",
    "io",
    "mixed",
    "montecarlo",
    "mps",
    "plot",
    "prepare",
    "sampling",
    "states",
    "typing",
)

__all__ = [
    "Ensemble",
    "SchmidtEnsemble",
    "k_support_norm",
    "max_fidelity",
    "min_trace_distance",
    "robustness",
    "smallest_k",
    "top_k_norm",
    "truncate",
    "truncate_schmidt",
]

if _typing.TYPE_CHECKING:
    from . import integrations as integrations
    from . import io as io
    from . import mixed as mixed
    from . import montecarlo as montecarlo
    from . import mps as mps
    from . import plot as plot
    from . import prepare as prepare
    from . import sampling as sampling
    from . import states as states
    from . import typing as typing
    from ._paper import (
        Ensemble,
        SchmidtEnsemble,
        k_support_norm,
        max_fidelity,
        min_trace_distance,
        robustness,
        smallest_k,
        top_k_norm,
        truncate,
        truncate_schmidt,
    )
else:
    # Names load on first use, so that `randtrunc --help` does not wait for Numba.
    def __getattr__(name: str) -> object:
        if name in _SUBMODULES:
            return _importlib.import_module(f".{name}", __name__)
        if name in __all__:
            globals()[name] = getattr(_importlib.import_module("._paper", __name__), name)
            return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*__all__, *_SUBMODULES, "__version__"})
