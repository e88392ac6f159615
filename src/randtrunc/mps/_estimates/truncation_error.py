"""The error bar of plain truncation, from the run at a smaller bond and the weight that was lost.

"The error bar of plain truncation" in `simulator.md` has the formula. Its constants were fitted on other
seeds of the families in `benchmarks/truncation_bars.py`, which tests it.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..._base.types import Array, Floats
from .._chains.observables import Operator
from .._runs.run import Run

_POWER = 3 / 4  # an error goes as the lost weight or as its root, and this lies between


def truncation_errors(runs: Sequence[Run], earlier: Sequence[Run]) -> Floats:
    """Return an error bar for each time and observable. `earlier` are the same plans at a smaller bond."""
    truncated = [(run, before) for run, before in zip(runs, earlier, strict=True) if run.is_truncated]
    changes = [_expected_change(run, before) for run, before in truncated]
    norms = [np.abs(np.diff(run.plan.limits, axis=0))[0] / 2 for run, _ in truncated]
    # One value's change can vanish by chance, so the typical change of all values counts too.
    relative = np.abs(np.hstack(changes)) / np.maximum(np.concatenate(norms), np.finfo(float).tiny)
    typical = np.sqrt(np.mean(relative**2, axis=1, keepdims=True))

    shape = (len(runs[0].plan.stages), 1 + max(run.plan.columns.max() for run in runs))
    change = np.zeros(shape, complex)
    at_random, in_step = np.zeros((2, *shape))
    for (run, _), own_change, norm in zip(truncated, changes, norms, strict=True):
        columns = run.plan.columns
        sizes = np.array(list(map(term_norm, run.plan.operators.values())))
        lost = _lost_weights(run)
        change[:, columns] += own_change
        # With few values to compare, the amplitude that was lost has to stand in for their typical change.
        of_a_term = np.sqrt(typical**2 + lost / (2 * math.sqrt(columns.size)))
        at_random[:, columns] = np.hypot(at_random[:, columns], sizes * of_a_term)
        # A long string can be 0 at both bonds and be wrong by 1, and the terms of a sum can all err one way.
        in_step[:, columns] += norm * lost
    return np.asarray(np.hypot(2 * np.hypot(np.abs(change), in_step), at_random))


def _expected_change(run: Run, before: Run) -> Array:
    """Return the change since the smaller bond, as it would go on until no weight is lost."""
    now, then = (np.add(each.losses, each.magnified_losses) ** _POWER for each in (run, before))
    factors = np.divide(now, then - now, out=np.full(now.size, 2.0), where=2 * then > 3 * now)
    return np.asarray((run.plain_means - before.plain_means) * factors[:, None])


def term_norm(operator: Operator) -> float:
    """Return the 2-norm of a sum's weights, or half the spread of a matrix's eigenvalues."""
    half_spread = abs(operator.highest - operator.lowest) / 2
    if operator.matrix is not None:
        return half_spread
    return min(
        half_spread,
        float(np.hypot.reduce([abs(term.weight) for term in operator.terms if term.factors], initial=0)),
    )


def _lost_weights(run: Run) -> Floats:
    """Return, for each time and operator, the RMS of the weight that was lost on its terms' spans."""
    plan = run.plan
    sites = len(plan.start.tensors)
    shares = np.zeros((len(plan.stages), len(plan.operators)))
    for column, operator in enumerate(plan.operators.values()):
        terms = [term for term in operator.terms if term.factors and term.weight]
        weights = np.array([abs(term.weight) for term in terms])
        spans: dict[int, Floats] = {}
        for time, places in enumerate(plan.places if terms else ()):
            if id(places) not in spans:
                at = ([places.get(site, 0) for site, _ in term.factors] for term in terms)
                spans[id(places)] = np.array([max(each) - min(each) + 1 for each in at]) / sites
            lost = -np.expm1(-run.losses[time] * spans[id(places)] - run.magnified_losses[time])
            shares[time, column] = np.average(lost**2, weights=(weights / weights.max()) ** 2)
    return np.sqrt(shares)
