"""Trotter circuits. A *layer* is a set of terms that share no site, so that their gates commute."""

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import double_array, real_number, require_hermitian
from .._base.extras import is_qiskit, is_qiskit_operator
from .._base.linalg import real_if_possible
from .._base.types import Array
from .._circuits.gates import MAX_GATES, Gate, local_dimensions, operator_on
from .._circuits.programs import Program
from ._chains.operators import QISKIT_SUMS, parse_observable
from ._circuit import Circuit, circuit_from

_P = 1 / (4 - 4 ** (1 / 3))
_STAGES = {1: [1.0], 2: [1.0], 4: [_P, _P, 1 - 4 * _P, _P, _P]}  # order 4 is Suzuki's five-stage formula
_WIDEST_TERM = 8  # sites

_Terms: TypeAlias = dict[tuple[int, ...], Array]  # the matrix on each set of sites


def tebd(
    n: int,
    hamiltonian: ArrayLike | Sequence[ArrayLike] | str | Mapping[str, float],
    times: float | Sequence[float],
    *,
    dt: float,
    order: int = 2,
    imaginary: bool = False,
    dims: int | Sequence[int] = 2,
) -> Circuit:
    """The Trotter circuit of exp(-iHt), or of exp(-Ht) up to a positive factor if `imaginary`.

    Parameters
    ----------
    n : int
        The number of sites, at least 2.
    hamiltonian : matrix, list of matrices, or Pauli sum
        One two-site matrix for all bonds; one for each of the n - 1 bonds; or a sum of Pauli terms, such
        as "Z0 Z1 + 0.5 X0 + 0.5 X1" or a `SparsePauliOp`. A term may act on up to 8 sites, at any distance.
    times : float or sequence of float
        The final time, or ascending times at each of which `estimate` measures.
    dt : float
        The largest time step. Each stretch between two times is divided into equal steps.
    order : {1, 2, 4}
        The Trotter order. Trotter error is part of the circuit, so no error bar or bound includes it.
    imaginary : bool
        Evolve in imaginary time.
    dims : int or sequence of int
        The dimension of every site, or of each.

    Returns
    -------
    Circuit
        With a snapshot at each of a sequence of `times`.

    Raises
    ------
    ValueError
        If the Hamiltonian is not Hermitian, a term is too wide, or there would be more than 10
        million gates.

    Examples
    --------
    >>> import randtrunc as rt
    >>> circuit = rt.mps.tebd(2, "X0 X1", [0, 0.5], dt=0.1)
    >>> rt.mps.estimate(rt.mps.MPS.product("00"), "Z0", circuit=circuit, max_bond=2).mean.round(4).tolist()
    [1.0, 0.5403]
    """
    shape = local_dimensions(dims, n)
    if n < 2:
        raise ValueError("TEBD needs at least 2 sites")
    if isinstance(order, bool) or order not in _STAGES:
        raise ValueError(f"order must be 1, 2 or 4, got {order!r}")
    if real_number(dt, "dt") <= 0:
        raise ValueError(f"dt must be positive, got {dt}")
    stops = double_array(times, "times")
    is_a_real_list = stops.ndim <= 1 and stops.size > 0 and not np.iscomplexobj(stops)
    if not is_a_real_list or np.diff(stops.ravel(), prepend=0).min() < 0:
        raise ValueError("times must be one real number or an ascending list of them, none negative")
    terms = _terms_of(hamiltonian, shape)
    layers = _layers_of(list(terms))
    scheme = _one_step(len(layers), order)
    gates_in_a_step = sum(len(layers[number]) for number, _ in scheme) - (order > 1) * len(
        _STAGES[order]
    ) * len(layers[0])
    if float(stops.max()) / dt * gates_in_a_step > MAX_GATES:
        raise ValueError(f"the circuit would have more than {MAX_GATES} gates; raise dt or shorten the time")
    spectra = {sites: np.linalg.eigh(term) for sites, term in terms.items()}
    patterns = {sites: _joined_levels(term) for sites, term in terms.items()}

    @functools.cache
    def layer(number: int, duration: float) -> list[Gate]:
        gates = []
        for sites in layers[number]:
            energies, vectors = spectra[sites]
            exponents = -duration * energies
            # In imaginary time the largest factor is made 1, so that none overflows.
            exponents = exponents - exponents.max() if imaginary else 1j * exponents
            factors = np.exp(exponents)
            gates.append(Gate((vectors * factors) @ vectors.conj().T * patterns[sites], sites))
        return gates

    stages = []
    for start, stop in itertools.pairwise([0.0, *stops.ravel().tolist()]):
        # Just under 1, so that rounding cannot add a step where dt divides the interval.
        steps = math.ceil((stop - start) / dt * (1 - 1e-9))
        gates = []
        for number, parts in itertools.groupby(scheme * steps, key=lambda part: part[0]):
            gates += layer(number, sum(part for _, part in parts) * (stop - start) / steps)
        stages.append(gates)
    if stops.ndim == 0:
        return circuit_from(Program(shape, stages))
    return circuit_from(Program(shape, [*stages, []], tuple(stops.tolist())))


def _layers_of(terms: list[tuple[int, ...]]) -> list[list[tuple[int, ...]]]:
    """Put each term into the first layer that has its sites free. A chain's bonds take two."""
    layers: list[list[tuple[int, ...]]] = [[], []]
    taken: list[set[int]] = [set(), set()]
    for sites in terms:
        number = next((i for i, own in enumerate(taken) if own.isdisjoint(sites)), len(layers))
        if number == len(layers):
            layers.append([])
            taken.append(set())
        layers[number].append(sites)
        taken[number].update(sites)
    return layers


def _one_step(layers: int, order: int) -> list[tuple[int, float]]:
    """Return the layers of one time step, each with its fraction of the step."""
    if order == 1:
        return [(number, 1.0) for number in range(layers)]
    halves = [(number, 0.5) for number in range(layers - 1)]
    symmetric = [*halves, (layers - 1, 1.0), *reversed(halves)]
    return [(number, part * stage) for stage in _STAGES[order] for number, part in symmetric]


def _joined_levels(term: Array) -> Array:
    """Say which pairs of levels the term's powers join. Elsewhere its gate must be exactly 0."""
    joined = (term != 0) | np.eye(len(term), dtype=bool)
    return np.linalg.matrix_power(joined, len(term))


def _terms_of(hamiltonian: Any, dims: tuple[int, ...]) -> _Terms:
    bonds = len(dims) - 1
    is_sum = is_qiskit(hamiltonian, *QISKIT_SUMS) and hamiltonian.num_qubits != 2
    if is_sum or isinstance(hamiltonian, str | Mapping):
        return _from_pauli_sum(hamiltonian, dims)
    if isinstance(hamiltonian, np.ndarray):
        hamiltonian = np.asarray(hamiltonian)  # a row of an np.matrix is a matrix again
    elif is_qiskit_operator(hamiltonian):
        hamiltonian = [hamiltonian] * bonds
    if not isinstance(hamiltonian, Sequence | np.ndarray) or len(hamiltonian) == 0:
        raise TypeError("hamiltonian must be a two-site matrix, a list of them, or a Pauli sum")
    if is_qiskit_operator(hamiltonian[0]) or np.ndim(hamiltonian[0]) == 2:
        matrices = hamiltonian
    else:
        matrices = [hamiltonian] * bonds
    if len(matrices) != bonds:
        raise ValueError(f"hamiltonian has {len(matrices)} terms for {bonds} bonds; give one for each bond")
    terms = [operator_on(matrix, (bond, bond + 1), dims)[0] for bond, matrix in enumerate(matrices)]
    for term in terms:
        require_hermitian(term, "hamiltonian")
    return {(bond, bond + 1): term for bond, term in enumerate(terms)}


def _from_pauli_sum(hamiltonian: str | Mapping[str, float], dims: tuple[int, ...]) -> _Terms:
    terms: _Terms = {
        (i, i + 1): np.zeros((a * b, a * b), complex) for i, (a, b) in enumerate(itertools.pairwise(dims))
    }
    operator = parse_observable(hamiltonian, dims)
    if not operator.is_hermitian:
        raise ValueError("hamiltonian is not Hermitian; give every Pauli string a real weight")
    for weight, pairs in operator.terms:
        factors = dict(pairs)
        first = min(factors, default=0)
        last = max(factors, default=0)
        if len(factors) > _WIDEST_TERM:
            raise ValueError(
                f"a term acts on {len(factors)} sites, and the limit is {_WIDEST_TERM}; build the circuit "
                "from Qiskit's PauliEvolutionGate"
            )
        # A one-site term is shared between the bonds on either side of it.
        around = range(max(0, last - 1), min(first + 1, len(dims) - 1))
        bonds: list[tuple[int, ...]] = [(bond, bond + 1) for bond in around]
        for sites in bonds or [tuple(factors)]:
            matrices = (factors.get(site, np.eye(dims[site])) for site in sites)
            terms[sites] = terms.get(sites, 0) + weight / max(1, len(bonds)) * functools.reduce(
                np.kron, matrices
            )
    return {
        sites: real_if_possible(terms[sites])
        for sites in sorted(terms, key=lambda own: (own[-1] - own[0], own))
    }
