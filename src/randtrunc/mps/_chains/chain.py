"""A *chain* is the working form of an MPS. This is its arithmetic and its file.

It has unit norm and one orthogonality centre, and its scale is kept as a logarithm.

Tensors have the indices (left bond, site, right bond). They are replaced, never changed in place, so
copies of a chain share them.
"""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Self, TypeAlias

import numpy as np

from ..._base.archive import read_archive, require_replaceable, write_archive
from ..._base.files import PathLike
from ..._base.memory import require_memory
from ..._base.scales import ZeroStateError, split_scale
from ..._base.types import Array, Floats, Indices
from ..._circuits.gates import Embedding
from ..._paper.cutter import CutLog, log_from_dict
from . import work
from .blocks import blocked_left_singular, blocked_product, blocked_qr, blocked_svd

_ENTRIES_AT_A_TIME = 2**18

# Takes descending Schmidt values; gives the positions to keep and their new values.
Choose: TypeAlias = Callable[[Floats], tuple[Indices, Floats]]


@dataclasses.dataclass
class Chain:
    """An MPS that is being worked on. The state is exp(log_norm) times the product of the tensors."""

    tensors: list[Array]
    centre: int
    log_norm: float
    work: float = 0.0  # of all operations so far, in the seconds of the module `work`
    widest: int = 1  # the largest bond that a cut has left

    @classmethod
    def canonical(cls, tensors: Sequence[Array]) -> Self:
        """Return the chain of any tensors, with its centre at the first site."""
        scaled = [split_scale(tensor) for tensor in tensors]
        chain = cls([tensor for tensor, _ in scaled], len(scaled) - 1, math.fsum(log for _, log in scaled))
        for site in reversed(range(len(tensors) - 1)):
            chain.move_to(site)
            chain._set_centre(chain.tensors[site])
        return chain

    @classmethod
    def zeros(cls, dims: Sequence[int]) -> Self:
        """Return the product state with every site in its level 0."""
        lowest = {d: np.eye(1, d).reshape(1, d, 1) for d in set(dims)}
        return cls([lowest[d] for d in dims], 0, 0.0)

    @property
    def bond(self) -> int:
        """The largest bond dimension."""
        return max(map(len, self.tensors))

    @property
    def shapes(self) -> Floats:
        """The shape of each tensor, as a row."""
        return np.array([tensor.shape for tensor in self.tensors], float)

    @property
    def is_complex(self) -> bool:
        """Whether any tensor is complex."""
        return any(tensor.dtype.kind == "c" for tensor in self.tensors)

    def copy(self) -> Self:
        """Return a chain that can change without changing this one."""
        return dataclasses.replace(self, tensors=list(self.tensors))

    def move_to(self, site: int) -> None:
        """Move the orthogonality centre to this site."""
        tensors = self.tensors
        for at in range(self.centre, site):
            left, d, right = tensors[at].shape
            isometry, rest, spent = blocked_qr(tensors[at].reshape(left * d, right))
            self.work += spent
            tensors[at] = isometry.reshape(left, d, -1)
            tensors[at + 1] = _from_left(rest, tensors[at + 1])
        for at in range(self.centre, site, -1):
            left, d, right = tensors[at].shape
            isometry, rest, spent = blocked_qr(tensors[at].reshape(left, d * right).T)
            self.work += spent
            tensors[at] = isometry.T.reshape(-1, d, right)
            before = tensors[at - 1]
            tensors[at - 1] = blocked_product(before.reshape(-1, left), rest.T).reshape(*before.shape[:2], -1)
        self.centre = site

    def apply_one(self, site: int, gate: Array, unitary: bool) -> None:
        """Apply `gate` to one site. Unless it is unitary, the centre moves there first."""
        self.work += work.of_a_one_site_gate(self.tensors[site].size)
        if unitary:
            self.tensors[site] = gate @ self.tensors[site]
        else:
            self.move_to(site)
            self._set_centre(gate @ self.tensors[site])

    def apply_embedded(self, gate: Array, embedding: Embedding, unitary: bool) -> None:
        """Apply `gate` within the one site of a chain that holds a state vector."""
        image = embedding.apply(gate, self.tensors[0])
        self.work += work.of_a_state_vector_gate(image.size, embedding.is_contiguous)
        if unitary:
            self.tensors[0] = image
        else:
            self._set_centre(image)

    def apply_two(self, site: int, gate: Array | None, swap: bool, rightward: bool, choose: Choose) -> None:
        """Apply `gate` to site and site + 1, then exchange them if `swap`, and cut the bond between."""
        if not site <= self.centre <= site + 1:
            nearer = site if self.centre < site else site + 1
            self.move_to(nearer)
        left, a, bond = self.tensors[site].shape
        _, b, right = self.tensors[site + 1].shape
        if gate is None and swap and left == bond == right == 1:
            self.tensors[site], self.tensors[site + 1] = self.tensors[site + 1], self.tensors[site]
            self.centre = site + rightward
            return
        pair = blocked_product(self.tensors[site].reshape(-1, bond), self.tensors[site + 1].reshape(bond, -1))
        if gate is not None:
            pair = gate @ pair.reshape(left, a * b, right)
        if swap:
            pair = pair.reshape(left, a, b, right).transpose(0, 2, 1, 3)
            a, b = b, a
        first, second = self._split(pair.reshape(left * a, b * right), rightward, choose)
        self.tensors[site] = first.reshape(left, a, -1)
        self.tensors[site + 1] = second.reshape(-1, b, right)
        self.centre = site + rightward

    def apply_wide(self, site: int, width: int, gate: Array, rightward: bool, choose: Choose) -> None:
        """Apply `gate` to `width` sites from `site` on, and cut the bonds between them in turn."""
        last = site + width - 1
        self.move_to(min(max(self.centre, site), last))
        held = self.tensors[site : last + 1]
        left = len(held[0])
        right = held[-1].shape[2]
        require_memory(64 * left * len(gate) * right, f"a gate on {width} sites", "lower the bond dimension")
        block = held[0]
        for tensor in held[1:]:
            block = _from_left(block.reshape(-1, len(tensor)), tensor)
        rest = gate @ block.reshape(left, -1, right)
        dims = [tensor.shape[1] for tensor in held]
        done = []
        if rightward:
            for d in dims[:-1]:
                isometry, rest = self._split(rest.reshape(len(rest) * d, -1), True, choose)
                done.append(isometry.reshape(-1, d, len(rest)))
            done.append(rest.reshape(-1, dims[-1], right))
        else:
            for d in reversed(dims[1:]):
                rest, isometry = self._split(rest.reshape(-1, d * rest.shape[-1]), False, choose)
                done.insert(0, isometry.reshape(len(isometry), d, -1))
            done.insert(0, rest.reshape(left, dims[0], -1))
        self.tensors[site : last + 1] = done
        self.centre = last if rightward else site

    def sample(self, shots: int, rng: np.random.Generator) -> Array:
        """Return a row for each shot, with the level of every site.

        They are measured from the left, where the centre is moved.
        """
        chain = self.copy()
        chain.move_to(0)
        widest = max(tensor.shape[1] * tensor.shape[2] for tensor in chain.tensors)
        highest = max(tensor.shape[1] for tensor in chain.tensors) - 1
        outcomes = np.empty((shots, len(chain.tensors)), np.min_scalar_type(highest))
        for rows in np.array_split(outcomes, 1 + shots * widest // _ENTRIES_AT_A_TIME):
            each = np.arange(len(rows))
            prefix = np.ones((len(rows), 1))
            for site, tensor in enumerate(chain.tensors):
                branches = (prefix @ tensor.reshape(len(tensor), -1)).reshape(len(rows), *tensor.shape[1:])
                parts = branches.view(np.float64)
                weights = np.einsum("sdr,sdr->sd", parts, parts)
                totals = np.cumsum(weights, axis=1)
                targets = rng.random((len(rows), 1)) * totals[:, -1:]
                level = np.count_nonzero(totals[:, :-1] <= targets, axis=1)
                rows[:, site] = level
                prefix = branches[each, level] / np.sqrt(weights[each, level])[:, None]
        return outcomes

    def cut(self, site: int, choose: Choose) -> None:
        """Cut the bond between site and site + 1."""
        self.move_to(site)
        left, d, right = self.tensors[site].shape
        first, rest = self._split(self.tensors[site].reshape(left * d, right), True, choose)
        self.tensors[site] = first.reshape(left, d, -1)
        self.tensors[site + 1] = _from_left(rest, self.tensors[site + 1])
        self.centre = site + 1

    def unfold(self, dims: Sequence[int], choose: Choose) -> None:
        """Split a chain of one large site into sites of the given dimensions, keeping the largest values."""
        rest = self.tensors.pop()
        for d in dims[:-1]:
            matrix = rest.reshape(len(rest) * d, -1)
            left, values = blocked_left_singular(matrix)
            kept, drawn = choose(values)
            norm = math.hypot(*drawn.tolist())
            self.log_norm += math.log(norm)
            self.tensors.append(left[:, kept].reshape(len(rest), d, -1))
            rest = (left[:, kept].conj().T / np.linalg.norm(values[kept])) @ matrix
        self.tensors.append(rest.reshape(len(rest), dims[-1], 1))
        self.centre = len(dims) - 1

    def _split(self, matrix: Array, rightward: bool, choose: Choose) -> tuple[Array, Array]:
        left, values, right, spent = blocked_svd(matrix)
        if values[0] == 0:
            raise ZeroStateError
        kept, drawn = choose(values)
        self.work += spent
        self.widest = max(self.widest, kept.size)
        if kept[-1] >= kept.size:
            left = left.take(kept, 1)
            right = right.take(kept, 0)
        elif kept.size < values.size:
            left = left[:, : kept.size]
            right = right[: kept.size]
        norm = math.hypot(*drawn.tolist())
        self.log_norm += math.log(norm)
        if rightward:
            return left, right * (drawn / norm)[:, None]
        return left * (drawn / norm), right

    def _set_centre(self, tensor: Array) -> None:
        self.tensors[self.centre], log_norm = split_scale(tensor)
        self.log_norm += log_norm


def _from_left(matrix: Array, tensor: Array) -> Array:
    product = blocked_product(matrix, tensor.reshape(len(tensor), -1))
    return product.reshape(-1, *tensor.shape[1:])


# The file of a stored MPS.

FORMAT_VERSION = 2
_KIND = "matrix product state"


def write_chain(path: PathLike, chain: Chain, log: CutLog, overwrite: bool) -> None:
    """Write a chain and its log atomically.

    The norm is kept apart as a logarithm, since it may be past the range of a float.
    """
    if not overwrite:
        require_replaceable(path, _KIND)
    fields = dataclasses.asdict(log).items()
    stored_log = {name: value.tolist() if hasattr(value, "tolist") else value for name, value in fields}
    header = {"sites": len(chain.tensors), "log_norm": chain.log_norm, "cut_log": stored_log}
    tensors = {f"tensor_{site}": tensor for site, tensor in enumerate(chain.tensors)}
    write_archive(path, _KIND, FORMAT_VERSION, header, **tensors)


def read_chain(path: PathLike) -> tuple[list[Array], float, CutLog]:
    """Return the tensors, the logarithm of the norm, and the log of cuts in a file."""
    header, arrays, _ = read_archive(path, _KIND, FORMAT_VERSION)
    try:
        tensors = [arrays[f"tensor_{site}"] for site in range(header["sites"])]
        return tensors, float(header["log_norm"]), log_from_dict(header["cut_log"])
    except (KeyError, TypeError) as error:
        raise ValueError(f"{path} is damaged; save the state again") from error
