"""The records of a run that callers hold: the mitigation that they ask for, and its price."""

import dataclasses
import numbers
from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple

from ..._base.checks import require_one_of, whole_number

_USUAL_NOISE_FACTORS = (1, 3)


@dataclasses.dataclass(frozen=True)
class Mitigation:
    """Error mitigation for `Batch.run`, `Batch.sample` and `Batch.cost`. Each option may be left out.

    Parameters
    ----------
    post_select : list of groups of qubits, optional
        In each group the number of ones must be conserved, as it is in each spin of a molecule. The numbers
        come from the state, and a shot that shows others is dropped. This needs a sampler.
    noise_factors : sequence of odd int, optional
        Run each circuit with its two-qubit gates folded to these multiples of their noise, and extrapolate to
        none. The factors share the shots as they count in a line, which is 3 to 1 for (1, 3). By default they
        are (1, 3) if there is an `extrapolator`.
    extrapolator : {"linear", "exponential"}, optional
        The fit, which is linear by default. A value that changes its sign or comes within four standard
        errors of 0 supports no exponential, and gets a line; the result's `extrapolation` names each fit.

    Raises
    ------
    TypeError
        If `post_select` is not a list of groups of whole numbers.
    ValueError
        If a group is empty or names a qubit twice, or the factors are not at least two different odd numbers.

    Examples
    --------
    >>> import randtrunc as rt
    >>> from qiskit.primitives import StatevectorSampler
    >>> batch = rt.prepare.batch({"01": 0.8, "10": 0.6}, 2)
    >>> mitigation = rt.prepare.Mitigation(post_select=[[0, 1]], noise_factors=(1, 3))
    >>> result = batch.run(StatevectorSampler(), "Z0 Z1", total_shots=1000, mitigation=mitigation)
    >>> round(float(result.mean), 12), result.kept_share, result.shots
    (-1.0, 1.0, 1000)
    """

    post_select: Sequence[Sequence[int]] | None = None
    noise_factors: Sequence[int] | None = None
    extrapolator: Literal["linear", "exponential"] | None = None

    def __post_init__(self) -> None:
        if self.extrapolator is not None:
            require_one_of(self.extrapolator, "extrapolator", ("linear", "exponential"))
        factors = self.noise_factors
        if factors is None and self.extrapolator is not None:
            factors = _USUAL_NOISE_FACTORS
        groups = None if self.post_select is None else _checked_groups(self.post_select)
        object.__setattr__(self, "post_select", groups)
        object.__setattr__(self, "noise_factors", None if factors is None else _checked_factors(factors))


def checked_mitigation(mitigation: Mitigation | None) -> Mitigation:
    """Return the caller's mitigation, or one that does nothing."""
    if not isinstance(mitigation, Mitigation | None):
        raise TypeError(f"mitigation must be an rt.prepare.Mitigation, not {type(mitigation).__name__}")
    return mitigation or Mitigation()


def _checked_groups(given: Any) -> tuple[tuple[int, ...], ...]:
    groups = list(given) if _is_a_collection(given) else [given]
    if not all(map(_is_a_collection, groups)):
        raise TypeError("post_select is a list of groups of qubits; write it as [range(6), range(6, 12)]")
    checked = tuple(
        tuple(whole_number(qubit, "a qubit of post_select", 0) for qubit in each) for each in groups
    )
    if any(not group or len(set(group)) < len(group) for group in checked):
        raise ValueError(
            "a group of post_select is empty or names a qubit twice; name each of its qubits once"
        )
    return checked


def _checked_factors(given: Any) -> tuple[int, ...]:
    factors = list(given) if _is_a_collection(given) else [given]
    are_odd = all(isinstance(each, numbers.Real) and each % 2 == 1 and float(each) > 0 for each in factors)
    if not are_odd or not 2 <= len(set(factors)) == len(factors):
        raise ValueError(
            f"noise_factors is {given!r}, but folding every gate gives only odd factors, and a fit needs two "
            "different ones; give (1, 3) or (1, 3, 5), or leave it out"
        )
    return tuple(sorted(map(int, factors)))


def _is_a_collection(candidate: Any) -> bool:
    return isinstance(candidate, Iterable) and not isinstance(candidate, str)


class RunCost(NamedTuple):
    """What a run would spend."""

    jobs: int
    """The number of jobs."""
    executions: int
    """The shots of all circuits, in all bases, with twirls, calibration and extrapolation."""
    seconds: float
    """An estimate of the time on an IBM device: 2 seconds for each job, and for each execution the wait
    between shots and the circuit's duration. Those are 0.25 and 0.1 ms where the backend does not tell."""
    notes: tuple[str, ...] = ()
    """What these numbers leave out."""

    def summary(self) -> str:
        """Return the three numbers in words.

        Returns
        -------
        str
            One line.
        """
        jobs = f"{self.jobs} job{'s' * (self.jobs != 1)}"
        time = f"{self.seconds:.0f} seconds" if self.seconds < 120 else f"{self.seconds / 60:.1f} minutes"
        return f"{jobs}, {self.executions:,} executions, about {time} of a device"

    def __repr__(self) -> str:
        return "\n".join([self.summary(), *(f"Note: {note}." for note in self.notes)])
