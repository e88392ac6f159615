"""Matrix elements between two trajectories, with both norms. Several of TeNPy's own leave the norms out."""

import copy
from typing import Any

import numpy as np
from tenpy.networks.mpo import MPO, MPOEnvironment
from tenpy.networks.mps import MPSEnvironment
from tenpy.networks.terms import TermList

from ..._base.types import Array
from ._centre import require_finite_chain


def matrix_elements(bra: Any, ket: Any, *observables: Any) -> Array:
    """<bra|M|ket> for each observable, including both norms, as `randtrunc.montecarlo.run` needs it.

    Parameters
    ----------
    bra, ket : tenpy.MPS
        Finite, and in canonical form.
    *observables
        Each is an `MPO`; a model, for its energy; a `TermList`; one term, such as the correlator
        ``[("Sp", 0), ("Sm", 3)]``; or an operator's name, which gives a value for every site. Terms get
        their Jordan-Wigner strings.

    Returns
    -------
    ndarray of complex
        The values in order.

    Raises
    ------
    TypeError
        If an observable is of none of these kinds.
    """
    require_finite_chain(bra)
    require_finite_chain(ket)
    environment = MPSEnvironment(bra, ket)

    def element(observable: Any) -> Any:
        observable = getattr(observable, "H_MPO", observable)
        if isinstance(observable, MPO):
            half = copy.copy(observable)
            half.explicit_plus_hc = False  # TeNPy would add the conjugate, which is right only if bra is ket
            value = MPOEnvironment(bra, half, ket).full_contraction(0)
            if observable.explicit_plus_hc:
                value += np.conj(MPOEnvironment(ket, half, bra).full_contraction(0))
            return value * bra.norm * ket.norm
        if isinstance(observable, TermList):
            return sum(strength * element(term) for term, strength in observable)
        if isinstance(observable, str):
            return environment.expectation_value(observable)
        if isinstance(observable, list | tuple) and all(map(_is_factor, observable)) and observable:
            return environment.expectation_value_term(list(map(tuple, observable)))
        raise TypeError(
            "an observable is an MPO, a model, a TermList, a term such as [('Sz', 0), ('Sz', 1)] or an "
            f"operator's name, not {type(observable).__name__}; pass several as separate arguments"
        )

    return np.hstack([np.zeros(0, complex), *map(element, observables)])


def _is_factor(factor: Any) -> bool:
    return isinstance(factor, list | tuple) and len(factor) == 2 and isinstance(factor[0], str)
