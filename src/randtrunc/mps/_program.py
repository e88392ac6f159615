"""Turn a list of gates into few neighbouring two-site steps, in an order that moves the centre little.

Every step costs an SVD and a cut, so gates are merged where they can be. None of this changes the exact
state. It does fix which cuts are made, and in what order.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from .._base.types import Array
from ._chain import split_scale

_STRETCH_OF_A_GATE = 1e-5
_MOST_STRETCH = 1e-2


class Gate(NamedTuple):
    matrix: Array
    sites: tuple[int, ...]  # ascending


class Step(NamedTuple):
    kind: Literal["one", "two", "cut"]
    site: int
    matrix: Array | None = None
    unitary: bool = True
    log_scale: float = 0.0  # taken out of a matrix that is not unitary
    swap: bool = False
    rightward: bool = True  # which of its two sites the centre ends on


class _Scaled(NamedTuple):
    matrix: Array
    log_scale: float
    unitary: bool

    def after(self, earlier: "_Scaled") -> "_Scaled":
        product = self.matrix @ earlier.matrix
        if self.unitary and earlier.unitary:
            return _Scaled(product, 0.0, True)
        return _rescaled(product, self.log_scale + earlier.log_scale)


def _rescaled(matrix: Array, log_scale: float = 0.0) -> _Scaled:
    """Long products of gates that are not unitary would otherwise overflow."""
    matrix, log_norm = split_scale(matrix)
    return _Scaled(matrix, log_scale + log_norm, False)


def _scaled(matrix: Array) -> _Scaled:
    if np.abs(matrix).max() < 2 and np.abs(matrix.conj().T @ matrix - np.eye(len(matrix))).max() < 1e-12:
        return _Scaled(matrix, 0.0, True)
    return _rescaled(matrix)


def log_stretch(steps: Iterable[Step], gates: int) -> float | None:
    """A bound on how far the steps change the logarithm of any norm; None unless they are nearly unitary.

    Gates that were stored in single precision, or with eight digits, are nearly unitary.
    """
    total, most = 0.0, min(_MOST_STRETCH, _STRETCH_OF_A_GATE * gates)
    for step in steps:
        if not step.unitary and step.matrix is not None:
            values = np.linalg.svd(step.matrix, compute_uv=False)[[0, -1]]
            total += float(np.abs(np.log(np.maximum(values, 1e-300)) + step.log_scale).max())
            if total > most:
                return None
    return total


def compile_gates(gates: Iterable[Gate], dims: Sequence[int], centre: int) -> tuple[list[Step], int]:
    """The steps, and where the centre is after them."""
    pairs, singles = _merged(gates, dims)
    steps: list[Step] = []
    for layer in _layers(pairs):
        layer.sort(key=lambda gate: gate[0])
        backwards = abs(layer[-1][0][1] - centre) < abs(layer[0][0][0] - centre)
        for (first, last), gate in reversed(layer) if backwards else layer:
            # Bring the far site next to the near one, apply the gate, and take it back.
            route = range(first, last - 1)
            steps += [Step("two", site, swap=True) for site in route]
            steps.append(Step("two", last - 1, gate.matrix, gate.unitary, gate.log_scale))
            steps += [Step("two", site, swap=True) for site in reversed(route)]
            centre = first
    for i, step in enumerate(steps):
        upcoming = steps[i + 1].site if i + 1 < len(steps) else len(dims) // 2
        steps[i] = step._replace(rightward=upcoming > step.site)
    steps += [Step("one", site, g.matrix, g.unitary, g.log_scale) for site, g in sorted(singles.items())]
    return steps, centre


_Pair = tuple[tuple[int, ...], _Scaled]


def _merged(gates: Iterable[Gate], dims: Sequence[int]) -> tuple[list[_Pair], dict[int, _Scaled]]:
    """Two-site gates that have absorbed their neighbours in time, and one-site gates that had none."""
    pairs: list[_Pair] = []
    latest: dict[int, int] = {}  # site -> position in pairs
    singles: dict[int, _Scaled] = {}
    seen: dict[int, tuple[Array, _Scaled]] = {}  # Trotter circuits repeat a few matrices many times

    def widened(gate: _Scaled, site: int, sites: tuple[int, ...]) -> _Scaled:
        factors = [gate.matrix if each == site else np.eye(dims[each]) for each in sites]
        wide = factors[0][:, None, :, None] * factors[1][None, :, None, :]
        return gate._replace(matrix=wide.reshape((math.prod(wide.shape[:2]),) * 2))

    for matrix, sites in gates:
        if id(matrix) not in seen:
            seen[id(matrix)] = matrix, _scaled(matrix)
        gate, position = seen[id(matrix)][1], latest.get(sites[0])
        if len(sites) == 1 and position is None:
            singles[sites[0]] = gate.after(singles[sites[0]]) if sites[0] in singles else gate
        elif position is not None and position == latest.get(sites[-1]):
            on, earlier = pairs[position]
            pairs[position] = on, (gate if len(sites) == 2 else widened(gate, sites[0], on)).after(earlier)
        else:
            for site in sites:
                if site in singles:
                    gate = gate.after(widened(singles.pop(site), site, sites))
                latest[site] = len(pairs)
            pairs.append((sites, gate))
    return pairs, singles


def _layers(pairs: list[_Pair]) -> list[list[_Pair]]:
    """Runs of consecutive gates with no site in common. Within a run, the order is free."""
    layers: list[list[_Pair]] = []
    busy: set[int] = set()
    for pair in pairs:
        if not layers or busy.intersection(pair[0]):
            layers.append([])
            busy.clear()
        layers[-1].append(pair)
        busy.update(pair[0])
    return layers
