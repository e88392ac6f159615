"""The states of the paper's sections 7 and 8."""

import numpy as np

from .._base.checks import real_number, whole_number
from .._base.linalg import svd
from .._base.memory import require_memory
from .._base.types import Floats, Seed
from ..mps import MPS

_MAX_QUBITS = 24


def _dimension(d: int) -> int:
    require_memory(16 * whole_number(d, "d"), f"a state of {d} amplitudes", "lower d")
    return int(d)


def uniform(d: int) -> Floats:
    """Equal amplitudes: the state furthest from k-sparse, with T_k = 1 - k / d.

    Parameters
    ----------
    d : int
        The number of amplitudes.

    Returns
    -------
    ndarray, shape (d,)
        A unit vector.

    Raises
    ------
    ValueError
        If an argument is out of range.

    Examples
    --------
    >>> import randtrunc as rt
    >>> rt.states.uniform(4).tolist()
    [0.5, 0.5, 0.5, 0.5]
    """
    return np.full(_dimension(d), d**-0.5)


def two_level(d: int, k: int, eps: float) -> Floats:
    """Weight 1 - eps spread over the first k entries and eps over the rest. Randomness barely helps here.

    Parameters
    ----------
    d : int
        The number of amplitudes.
    k : int
        The entries of the upper level, fewer than d.
    eps : float
        The weight of the lower level.

    Returns
    -------
    ndarray, shape (d,)
        A unit vector.

    Raises
    ------
    ValueError
        If an argument is out of range.
    """
    if _dimension(d) <= whole_number(k, "k") or real_number(eps, "eps", 0) > 1:
        raise ValueError(f"two_level needs k < d and eps from 0 to 1, got d = {d}, k = {k}, eps = {eps}")
    return np.repeat(np.sqrt([(1 - eps) / k, eps / (d - k)]), [k, d - k])


def power_law(d: int, gamma: float) -> Floats:
    """Amplitudes proportional to i^-gamma for i = 1 to d.

    Parameters
    ----------
    d : int
        The number of amplitudes.
    gamma : float
        The exponent, 0 or more.

    Returns
    -------
    ndarray, shape (d,)
        A unit vector.

    Raises
    ------
    ValueError
        If an argument is out of range.
    """
    v = np.arange(1.0, _dimension(d) + 1) ** -real_number(gamma, "gamma", 0)
    return np.asarray(v / np.linalg.norm(v))


def random_power_law_mps(n: int, gamma: float, *, rng: Seed = None) -> MPS:
    """A Haar-random state of n <= 24 qubits whose Schmidt values are replaced by `power_law` ones.

    The bonds are treated from left to right, so only the last keeps its power law exactly.

    Parameters
    ----------
    n : int
        The number of qubits.
    gamma : float
        The exponent, 0 or more.
    rng : None, int or Generator
        The source of randomness.

    Returns
    -------
    randtrunc.mps.MPS
        Of unit norm.

    Raises
    ------
    ValueError
        If an argument is out of range.
    """
    if whole_number(n, "n") > _MAX_QUBITS:
        raise ValueError(f"the state is built densely, so n may be at most {_MAX_QUBITS}; got {n}")
    real, imaginary = np.random.default_rng(rng).normal(size=(2, 2**n))
    v = real + 1j * imaginary
    for bond in range(1, n):
        left, values, right = svd(v.reshape(2**bond, -1))
        v = ((left * power_law(values.size, gamma)) @ right).ravel()
    return MPS.from_dense(v).normalized()
