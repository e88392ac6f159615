"""How much gates that are not unitary magnify a small change of the state.

Imaginary time favours low energies. If the state has little or no part there, rounding or a cut gives it one
or takes it away, and that part can take over. The product of the gates' norms bounds this, but overstates it
exponentially in the size of the system. So it is measured by probe runs.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..._base.scales import ZeroStateError
from ..._base.types import Floats
from ..._circuits.steps import Step
from ..._paper.cutter import Cutter
from .chain import Chain
from .evolution import Settings, evolve

PROBE_BOND = 16  # a norm needs far less than a state does
# What one step may lose, relative to the norm: a cut takes smaller values for rounding noise.
_ROUNDING_OF_A_STEP = 1e-14
# Large enough to stand out from a tie that plain truncation breaks the other way.
_EXCHANGE_KICK = 0.03
_MOST_LOG = 300


def require_tame_rounding(errors: Floats, most: float) -> None:
    """Raise a ValueError if rounding has been magnified past this share of the state."""
    if errors.max() > most:
        raise ValueError(
            f"gates that are not unitary may magnify rounding to {errors.max():.1g} of the state, since it "
            "has little or no part in the states that they favour; shorten the imaginary time, start from a "
            "state of lower energy, or add a term that penalises the other sectors"
        )


def state_vector_errors(chain: Chain, stages: Sequence[Sequence[Step]]) -> Floats:
    """Return a state vector's relative error from rounding, at the end of each stage.

    The error of an entry is in proportion to the entries that it is made from, so a tiny amplitude stays
    right, and a sector that exact zeros keep empty stays so. A random error of that size is carried along.
    """
    rng = np.random.default_rng(0)
    state = chain.tensors[0]
    phases = np.exp(2j * np.pi * rng.random(2 * state.size))
    error = np.abs(state) * phases[: state.size].reshape(state.shape)
    errors = []
    count = 1
    for steps in stages:
        for step in steps:
            assert step.embedding is not None
            assert step.matrix is not None
            sizes = step.embedding.apply((step.matrix != 0) * np.abs(step.matrix).max(), np.abs(state))
            start = rng.integers(state.size)
            error = step.embedding.apply(step.matrix, error)
            error += sizes * phases[start : start + state.size].reshape(state.shape)
            state = step.embedding.apply(step.matrix, state)
            scale = max(np.abs(state).max(), np.abs(error).max() * _ROUNDING_OF_A_STEP)
            state /= scale
            error /= scale
        count += len(steps)
        # The gates' own rounding repeats, and so may add up faster than a random error does.
        size = _ROUNDING_OF_A_STEP * math.sqrt(count) * np.linalg.norm(error)
        errors.append(size / max(size, np.linalg.norm(state)))
    return np.array(errors)


def magnified_errors(
    chain: Chain, steps: Sequence[Step], trace: Sequence[tuple[float, float]], ends: Sequence[int]
) -> tuple[Floats, Floats]:
    """Return an MPS's relative error from rounding after each number of steps, and the weight that is added.

    `trace` has the run's log norm and lost weight at each step. A small part that a step drops can grow as
    fast as the fastest state does. So it is magnified by that state's growth over the run's own.
    """
    log_norms, losses = np.reshape(trace, (-1, 2)).T
    lead = _fastest_log_norms(chain, steps)[: log_norms.size] - log_norms
    lead = np.append(-chain.log_norm, lead)
    errors, added = np.zeros((2, len(ends)))
    for time, end in enumerate(ends):
        if end >= lead.size:  # plain truncation has annihilated the state
            break
        factors = np.exp(np.clip(np.nan_to_num(lead[end] - lead[: end + 1]), 0, _MOST_LOG))
        errors[time] = min(1.0, _ROUNDING_OF_A_STEP * factors.sum())
        added[time] = errors[time] ** 2 + losses[:end] @ (factors[1:] ** 2 - 1)
    return errors, added


def _fastest_log_norms(chain: Chain, steps: Sequence[Step]) -> Floats:
    """Return the log norm after each step, of about the state that the steps favour most.

    That is a product state with all levels and random phases, taken back through the steps.
    """
    rng = np.random.default_rng(0)
    dims = [tensor.shape[1] for tensor in chain.tensors]
    for step in steps:
        if step.swap:
            dims[step.site], dims[step.site + 1] = dims[step.site + 1], dims[step.site]
    probe = Chain([np.exp(2j * np.pi * rng.random((1, d, 1))) / math.sqrt(d) for d in dims], 0, 0.0)
    choose = Settings(PROBE_BOND).chooser(Cutter("top", "pivotal", rng))
    log_norms = np.full(len(steps), -math.inf)
    try:
        evolve(probe, _adjoint(steps), choose)
        probe.log_norm = 0.0
        for index, step in enumerate(steps):
            evolve(probe, [step], choose)
            log_norms[index] = probe.log_norm
    except ZeroStateError:
        pass
    return log_norms


def _adjoint(steps: Sequence[Step]) -> Iterator[Step]:
    for step in reversed(steps):
        if step.swap:
            yield Step(2, step.site, swap=True, rightward=not step.rightward)
        if step.matrix is not None:
            yield step._replace(matrix=step.matrix.conj().T, swap=False, rightward=not step.rightward)


def log_reach_of_exchanges(chain: Chain, stages: Sequence[Sequence[Step]], settings: Settings) -> Floats:
    """Return, at the end of each stage, the log norm that a perturbation of unit size has grown to.

    One run is plain, and one has a small random rotation before every step. Their squared norms obey
    kicked = plain (1 + a few times kick) + (kick reach)^2.
    """
    plain, kicked = (_log_norms(chain, stages, settings, kick) for kick in (0.0, _EXCHANGE_KICK))
    with np.errstate(all="ignore"):
        excess = np.fmax(0, 1 - (1 + 4 * _EXCHANGE_KICK) * np.exp(2 * (plain - kicked)))
        return np.asarray(kicked + np.log(excess) / 2 - math.log(_EXCHANGE_KICK))


def _log_norms(chain: Chain, stages: Sequence[Sequence[Step]], settings: Settings, kick: float) -> Floats:
    chain = chain.copy()
    rng = np.random.default_rng(0)
    choose = settings.chooser(Cutter("top", "pivotal", rng))
    angle = kick / math.sqrt(max(1, sum(map(len, stages))))
    log_norms = np.full(len(stages), -math.inf)
    try:
        for index, steps in enumerate(stages):
            for step in steps:
                kicked = max(1, step.width) if kick else 0
                for site in range(step.site, step.site + kicked):
                    rotation = _rotation(chain.tensors[site].shape[1], angle, rng)
                    chain.apply_one(site, rotation, True)
                evolve(chain, [step], choose)
            log_norms[index] = chain.log_norm
    except ZeroStateError:
        pass
    return log_norms


def _rotation(d: int, angle: float, rng: np.random.Generator) -> Floats:
    """Return an orthogonal matrix that turns every level into every other by about this angle."""
    generator = np.triu(rng.choice([-angle / 2, angle / 2], (d, d)) * rng.uniform(0.5, 1.5, (d, d)), 1)
    generator -= generator.T
    return np.asarray(np.linalg.solve(np.eye(d) - generator, np.eye(d) + generator), float)
