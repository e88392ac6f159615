"""The immutable matrix product state that users hold."""

import dataclasses
import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import as_ket, double_array, floating_array, read_only, require_one_of, whole_number
from .._base.extras import array_by_site, host_of, is_qiskit
from .._base.files import PathLike
from .._base.linalg import svd
from .._base.memory import require_memory
from .._base.names import ENDIANS, DesignName, Endian, Method
from .._base.scales import exp_or_inf, split_scale
from .._base.types import Array, Floats, Seed
from .._circuits.gates import checked_site, local_dimensions
from .._paper.cutter import CutLog, Cutter, surviving
from ..typing import ObservablesLike
from ._chains.chain import Chain, read_chain, write_chain
from ._chains.contraction import Contraction, Environments
from ._chains.dense import as_one_site
from ._chains.evolution import checked_settings
from ._chains.operators import parse_observables

_SAFE_LOG = 690.0  # a little under that of the largest float64


class MPS:
    """An immutable open-boundary matrix product state of any nonzero norm. Site 0 is most significant.

    Parameters
    ----------
    tensors : sequence of array_like
        One for each site, with indices (left bond, site, right bond); the outer bonds have size 1.
        They are copied, and brought to canonical form.

    Raises
    ------
    ValueError
        If the bonds do not match, an entry is not finite, or the state is zero.

    Examples
    --------
    >>> import randtrunc as rt
    >>> state = rt.mps.MPS.from_dense([1, 0, 0, 0, 0, 0, 0, 1])
    >>> state.bond_dimensions, state.expectation(["Z0 Z2", "X1"]).round(12).tolist()
    ((2, 2), [1.0, 0.0])
    >>> state.compress(1, rng=0).bond_dimensions
    (1, 1)
    """

    def __init__(self, tensors: Iterable[ArrayLike]) -> None:
        _refuse_a_hosts_state(tensors)
        if _is_from_aer(tensors):
            raise ValueError(
                "this is Aer's pair (gammas, lambdas), and no list of tensors; make site i's tensor as "
                "np.stack(gammas[i], axis=1) * lambdas[i], with 1 in the place of the last site's lambdas"
            )
        arrays = [double_array(tensor, f"tensors[{site}]") for site, tensor in enumerate(tensors)]
        if not arrays:
            raise ValueError("an MPS needs at least one tensor")
        for site, tensor in enumerate(arrays):
            if tensor.ndim != 3 or tensor.size == 0:
                raise ValueError(f"tensors[{site}] has shape {tensor.shape}; it must be (left, site, right)")
        rights = [1, *(t.shape[2] for t in arrays)]
        lefts = [*(t.shape[0] for t in arrays), 1]
        for site, (right, left) in enumerate(zip(rights, lefts, strict=True)):
            if right != left:
                raise ValueError(
                    f"the bond before site {site} has sizes {right} and {left}; neighbours must agree, and "
                    "the two outer bonds must have size 1"
                )
        self._chain = Chain.canonical(arrays)
        self._log = CutLog()

    @classmethod
    def _adopt(cls, chain: Chain, log: CutLog | None = None) -> Self:
        state = super().__new__(cls)
        state._chain = chain
        state._log = log or CutLog()
        return state

    @classmethod
    def from_dense(
        cls,
        v: ArrayLike,
        dims: int | Sequence[int] = 2,
        *,
        max_bond: int | None = None,
        cutoff: float = 0.0,
        endian: Endian | None = None,
    ) -> Self:
        """The MPS of a vector. By default it is exact, up to the rounding of the vector's own precision.

        Parameters
        ----------
        v : array_like or qiskit.quantum_info.Statevector
            The amplitudes. A Statevector's qubit i is site i.
        dims : int or sequence of int
            The dimension of every site, or of each. A Statevector brings its own.
        max_bond : int, optional
            Keep at most this many Schmidt values at each bond, which are the largest.
        cutoff : float
            As in `compress`.
        endian : {"big", "little"}, optional
            Whether site 0 is an array's most significant index, as it is by default, or its least
            significant,
            as in Qiskit and in `randtrunc.prepare`.

        Returns
        -------
        MPS
            With the vector's norm. Its `cut_log` has the error of any cuts.

        Raises
        ------
        ValueError
            If `v` is zero, not finite, or its length is not the product of the dimensions.
        """
        settings = checked_settings(max_bond, "top", "pivotal", cutoff)
        if endian is not None:
            require_one_of(endian, "endian", ENDIANS)
        if is_qiskit(v, "Statevector"):
            if endian == "big":
                raise ValueError("a Statevector is little-endian; leave out endian, or pass its data")
            endian = None
            v, own = array_by_site(v)
            dims = own if np.array_equal(dims, 2) else dims
        elif getattr(v, "labels", None) is not None:
            v = v.to_dense()  # type: ignore[union-attr]
        given = floating_array(v, "v")
        vector = as_ket(double_array(given, "v"))
        if vector.ndim != 1 or vector.size == 0:
            raise ValueError(f"v has shape {vector.shape}; pass a non-empty 1-D array, such as v.ravel()")
        if isinstance(dims, Iterable):
            shape = local_dimensions(dims, len(dims))
        else:
            sites = round(math.log(vector.size, whole_number(dims, "dims", 2)))
            shape = local_dimensions(dims, max(1, sites))
        if math.prod(shape) != vector.size:
            raise ValueError(
                f"v has {vector.size} entries, which is not a product of dims={dims}; check dims"
            )
        if endian == "little":
            vector = vector.reshape(shape[::-1]).T.ravel()
        # Each site's arithmetic may have rounded the amplitudes once more.
        rounding = 2 * math.sqrt(len(shape)) * float(np.finfo(given.dtype).eps)
        cutter = Cutter("top", "pivotal", 0)
        choose = settings.chooser(cutter)
        unit, log_norm = split_scale(vector)
        chain = Chain([unit.reshape(1, -1, 1)], 0, log_norm)
        chain.unfold(shape, lambda values: choose(values[: surviving(values, rounding**2)]))
        return cls._adopt(chain, cutter.log)

    @classmethod
    def product(cls, states: str | Sequence[int | ArrayLike], dims: int | Sequence[int] = 2) -> Self:
        """A product state.

        Parameters
        ----------
        states : str or sequence
            Digits such as "0101", or a level or a vector for each site. Site 0 comes first.
        dims : int or sequence of int
            The dimension of every site, or of each.

        Returns
        -------
        MPS
            Of bond 1.

        Raises
        ------
        ValueError
            If a level is out of range, or a vector is zero.
        """
        if isinstance(states, str) and not states.strip("0"):
            # Circuits start here, and it is already in canonical form.
            return cls._adopt(Chain.zeros(local_dimensions(dims, len(states))))
        vectors = []
        for site, (state, d) in enumerate(zip(states, local_dimensions(dims, len(states)), strict=True)):
            if isinstance(state, str | int | np.integer):
                if str(state) not in map(str, range(d)):
                    raise ValueError(f"site {site} is given as {state!r}; use 0 to {d - 1}, or a vector")
                vectors.append(np.eye(1, d, int(state))[0])
            else:
                vectors.append(as_ket(double_array(state, f"states[{site}]")))
                if vectors[-1].ndim != 1:
                    raise ValueError(f"site {site} is neither a whole number nor a 1-D vector")
        return cls(vector.reshape(1, -1, 1) for vector in vectors)

    def __len__(self) -> int:
        return len(self._chain.tensors)

    @property
    def dims(self) -> tuple[int, ...]:
        """The dimension of each site."""
        return tuple(tensor.shape[1] for tensor in self._chain.tensors)

    @property
    def bond_dimensions(self) -> tuple[int, ...]:
        """The size of each inner bond. Bond i joins sites i and i + 1."""
        return tuple(tensor.shape[2] for tensor in self._chain.tensors[:-1])

    @property
    def centre(self) -> int:
        """The orthogonality centre: tensors to its left are left isometries, and likewise to its right."""
        return self._chain.centre

    @property
    def tensors(self) -> tuple[Array, ...]:
        """Read-only tensors with indices (left bond, site, right bond). The centre carries the norm."""
        tensors = list(self._chain.tensors)
        tensors[self.centre] = tensors[self.centre] * self.norm()
        return tuple(map(read_only, tensors))

    @property
    def cut_log(self) -> CutLog:
        """The errors and the norm growth of all the cuts that led to this state."""
        return dataclasses.replace(self._log)

    def norm(self) -> float:
        """The Euclidean norm.

        Returns
        -------
        float
            Above 0.

        Raises
        ------
        ValueError
            If float64 cannot hold the norm; use `normalized` and `log_norm`.
        """
        if abs(self._chain.log_norm) > _SAFE_LOG:
            raise ValueError(f"the norm is e^{self.log_norm():.0f}, outside float64; use normalized()")
        return math.exp(self._chain.log_norm)

    def log_norm(self) -> float:
        """The natural logarithm of the norm.

        Returns
        -------
        float
            Finite even where the norm is past the range of a float.
        """
        return self._chain.log_norm

    def normalized(self) -> Self:
        """The same state at unit norm.

        Returns
        -------
        MPS
            This one is left as it is.
        """
        return self._adopt(dataclasses.replace(self._chain, log_norm=0.0), self._log)

    def canonical(self, centre: int = 0) -> Self:
        """The same state with its orthogonality centre at the given site.

        Parameters
        ----------
        centre : int
            The site.

        Returns
        -------
        MPS
            This one is left as it is.

        Raises
        ------
        ValueError
            If the site is out of range.
        """
        chain = self._chain.copy()
        chain.move_to(checked_site(centre, len(self)))
        return self._adopt(chain, self._log)

    def schmidt_values(self, bond: int) -> Floats:
        """The Schmidt values across a bond. The first call finds those of all bonds.

        Parameters
        ----------
        bond : int
            Bond i joins sites i and i + 1.

        Returns
        -------
        ndarray
            Descending. Their norm is the state's.

        Raises
        ------
        ValueError
            If the bond is out of range.
        """
        if not 0 <= whole_number(bond, "bond", 0) < len(self) - 1:
            raise ValueError(f"bond {bond} is out of range; bond i joins sites i and i + 1 of {len(self)}")
        return self._unit_spectra[bond] * self.norm()

    @functools.cached_property
    def _unit_spectra(self) -> list[Floats]:
        """The Schmidt values of every bond at unit norm.

        One sweep gives all in about the time that reaching a far bond takes.
        """
        spectra = {}
        for bonds in (range(self.centre, len(self) - 1), reversed(range(self.centre))):
            chain = self._chain.copy()
            for bond in bonds:
                chain.move_to(bond)
                spectra[bond] = svd(chain.tensors[bond].reshape(-1, chain.tensors[bond].shape[2]))[1]
        return [spectra[bond] for bond in range(len(self) - 1)]

    def to_dense(self) -> Array:
        """All amplitudes as a vector.

        Returns
        -------
        ndarray
            Site 0 is the most significant index.

        Raises
        ------
        ValueError
            If the result does not fit in memory.
        """
        require_memory(32 * math.prod(self.dims), "the dense state", "use expectation() or overlap() instead")
        return as_one_site(self.tensors, 0.0).tensors[0].ravel()

    def overlap(self, other: "MPS") -> complex:
        """The inner product of this state, as the bra, with another. It includes both norms.

        Parameters
        ----------
        other : MPS
            The ket.

        Returns
        -------
        complex
            <self|other>.

        Raises
        ------
        ValueError
            If the states have different sites, or float64 cannot hold the result.
        """
        return complex(self.matrix_elements(other, "I0"))

    def matrix_elements(self, other: "MPS", observables: ObservablesLike) -> Array:
        """Observables between this state, as the bra, and another. They include both norms.

        Parameters
        ----------
        other : MPS
            The ket.
        observables : observable or list of them
            As in `estimate`.

        Returns
        -------
        complex or ndarray
            One for each observable.

        Raises
        ------
        ValueError
            If the states have different sites, or float64 cannot hold the result.
        """
        if not isinstance(other, MPS) or other.dims != self.dims:
            raise ValueError("other must be an MPS with the same local dimensions")
        scale = exp_or_inf(self.log_norm() + other.log_norm())
        if math.isinf(scale):
            raise ValueError("the overlap is too large for float64; use normalized() and log_norm()")
        operators, shape = parse_observables(observables, self.dims)
        chains = [self._chain, chain_of(other)]
        values, _ = Contraction(operators, len(self)).between(chains, [(0, 1)], symmetrised=False)
        wanted: Array = values.reshape(shape)[()]
        return wanted * scale

    def expectation(self, observables: ObservablesLike) -> Array:
        """Expectation values in the normalised state.

        Parameters
        ----------
        observables : observable or list of them
            As in `estimate`.

        Returns
        -------
        float or ndarray
            One for each observable. Real, unless one is not Hermitian.

        Raises
        ------
        ValueError
            If an observable cannot be read, or names a site that is out of range.
        """
        operators, shape = parse_observables(observables, self.dims)
        values = self._environments.means(operators)
        wanted: Array = values.reshape(shape)[()]
        return wanted

    @functools.cached_property
    def _environments(self) -> Environments:
        return Environments(self._chain)

    def sample(self, shots: int, rng: Seed = None) -> Array:
        """Measure every site of the normalised state in its basis.

        Parameters
        ----------
        shots : int
            How many independent outcomes.
        rng : None, int or Generator
            The source of randomness.

        Returns
        -------
        ndarray of int, shape (shots, sites)
            Column i is site i.

        Examples
        --------
        >>> import randtrunc as rt
        >>> rt.mps.MPS.product("011").sample(2).tolist()
        [[0, 1, 1], [0, 1, 1]]
        """
        require_memory(9 * whole_number(shots, "shots", 0) * len(self), f"{shots} shots", "draw in batches")
        return self._chain.sample(shots, np.random.default_rng(rng)).astype(np.intp)

    def compress(
        self,
        max_bond: int,
        *,
        method: Method = "trace",
        design: DesignName = "pivotal",
        cutoff: float = 0.0,
        rng: Seed = None,
    ) -> Self:
        """One random draw with smaller bonds, cut from left to right (the paper's section 8).

        Parameters
        ----------
        max_bond : int
            The largest bond dimension.
        method, design
            As in `randtrunc.truncate`.
        cutoff : float
            Before each draw, the smallest Schmidt values are dropped outright while their squares sum to at
            most this share of the total.
        rng : None, int or Generator
            The source of randomness. In a loop, pass one `Generator`: a seed gives the same draw each time.

        Returns
        -------
        MPS
            Its `cut_log` has the error bound and the norm growth.

        Raises
        ------
        ValueError
            If an option is out of range.
        """
        cutter = Cutter(method, design, rng, self.cut_log)
        chain = self._chain.copy()
        choose = checked_settings(whole_number(max_bond, "max_bond"), method, design, cutoff).chooser(cutter)
        for site in range(len(self) - 1):
            chain.cut(site, choose)
        return self._adopt(chain, cutter.log)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a versioned .npz file, atomically and without pickle.

        Parameters
        ----------
        path : path
            The file.
        overwrite : bool
            Replace whatever is there. Without it, only another saved MPS is replaced.

        Raises
        ------
        ValueError
            If its folder is missing or read-only, or a file of another kind has that name.
        """
        write_chain(path, self._chain, self._log, overwrite)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file written by `save`.

        Parameters
        ----------
        path : path
            The file.

        Returns
        -------
        MPS
            With its norm and its `cut_log`.

        Raises
        ------
        ValueError
            If the file is damaged, of another kind, or of a newer version.
        """
        tensors, log_norm, log = read_chain(path)
        return cls._adopt(chain_of(scaled_state(tensors, log_norm)), log)

    def __repr__(self) -> str:
        bond = max(self.bond_dimensions, default=1)
        return f"MPS(sites={len(self)}, max_bond={bond}, norm={exp_or_inf(self.log_norm()):.6g})"


# The package's two ways between a state and its chain, which users must not rely on.
def chain_of(state: MPS) -> Chain:
    """Return the state's own chain. Copy it before changing it."""
    return state._chain  # noqa: SLF001


def state_from(chain: Chain, log: CutLog | None = None) -> MPS:
    """Return an MPS that takes over this chain, with no check and no copy."""
    return MPS._adopt(chain, log)  # noqa: SLF001


def scaled_state(tensors: Iterable[ArrayLike], log_factor: float) -> MPS:
    """Return the MPS of these tensors times exp(log_factor), which may be past the range of a float."""
    chain = chain_of(MPS(tensors))
    return state_from(dataclasses.replace(chain, log_norm=chain.log_norm + log_factor))


def _refuse_a_hosts_state(state: Any) -> None:
    """Raise a TypeError that names the conversion, if the state is quimb's or TeNPy's."""
    if library := host_of(state):
        raise TypeError(
            f"this is {library}'s {type(state).__name__}, and not our MPS; convert a matrix product state "
            f"with randtrunc.integrations.{library}.from_{library}"
        )


def _is_from_aer(tensors: Any) -> bool:
    """Say whether it is Aer's pair of lists: two matrices for each site, and the values at each bond."""
    is_a_pair = isinstance(tensors, tuple) and len(tensors) == 2 and all(isinstance(t, list) for t in tensors)
    return is_a_pair and len(tensors[0]) == len(tensors[1]) + 1 and isinstance(tensors[0][0], tuple)


def as_state(state: Any) -> MPS:
    """Return the caller's state as an MPS. It may be one, or a Qiskit Statevector."""
    if is_qiskit(state, "Statevector"):
        return MPS.from_dense(state)
    if not isinstance(state, MPS):
        _refuse_a_hosts_state(state)
        raise TypeError("the state must be an MPS; make one with MPS.from_dense or MPS.product")
    return state
