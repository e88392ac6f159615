"""How much gates that are not unitary magnify a small change of the state.

Imaginary time favours low energies. If the state has no part in the lowest sector, rounding or a rare cut
gives it one, and that part can take over. The product of the gates' norms bounds this, but overstates it
exponentially in the size of the system. So it is measured: run once plainly and once with a small random
rotation before every step, and compare the norms.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from ..._base.scales import ZeroStateError
from ..._base.types import Floats
from ..._circuits.routing.steps import Step
from ..._ensembles.cutter import Cutter
from .chain import Chain
from .evolution import evolve
from .settings import Settings

# What one step may lose, relative to the norm: a cut takes smaller values for rounding noise.
_ROUNDING_OF_A_STEP = 1e-14
# Small enough to be magnified as rounding is, in linear order.
_ROUNDING_KICK = 1e-6
# Large enough to stand out from a tie that plain truncation breaks the other way.
_EXCHANGE_KICK = 0.03
_TOLERATED_ROUNDING = 1e-6


class Amplification:
    """Measures how much the steps of some stages magnify a perturbation of the initial chain."""

    def __init__(self, chain: Chain, stages: Sequence[Sequence[Step]], settings: Settings) -> None:
        self._chain = chain.copy()
        self._stages = stages
        self._settings = settings
        self._steps = np.cumsum([len(steps) for steps in stages])

    def log_reach_of_exchanges(self) -> Floats:
        """Return, at the end of each stage, the logarithm of the norm that a perturbation of unit size has
        grown to.
        """
        return self._log_reach(_EXCHANGE_KICK, self._plain_log_norms)

    def rounding_error(self, log_norm: Floats, is_cut: bool) -> Floats:
        """Return the relative error of the state, whose norm is given, at the end of each stage."""
        plain = self._plain_log_norms if is_cut else log_norm
        log_reach = self._log_reach(_ROUNDING_KICK, plain)
        # The probe cannot tell a smaller factor from 1.
        measured = np.exp(np.minimum(log_reach - log_norm, 50))
        factor = np.fmax(2 / math.sqrt(_ROUNDING_KICK), measured)
        return np.asarray(np.minimum(1, _ROUNDING_OF_A_STEP * np.sqrt(self._steps) * factor))

    @functools.cached_property
    def _plain_log_norms(self) -> Floats:
        return self._log_norms(0.0)

    def _log_reach(self, kick: float, plain: Floats) -> Floats:
        """Return the logarithm of the reach, from the squared norms:

        kicked = plain (1 + a few times kick) + (kick reach)^2.
        """
        kicked = self._log_norms(kick)
        with np.errstate(all="ignore"):
            excess = np.fmax(0, 1 - (1 + 4 * kick) * np.exp(2 * (plain - kicked)))
            return np.asarray(kicked + np.log(excess) / 2 - math.log(kick))

    def _log_norms(self, kick: float) -> Floats:
        chain = self._chain.copy()
        rng = np.random.default_rng(0)
        choose = self._settings.chooser(Cutter("top", "pivotal", rng))
        angle = kick / math.sqrt(max(1, self._steps[-1]))
        log_norms = np.full(len(self._stages), -math.inf)
        try:
            for index, steps in enumerate(self._stages):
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


def rounding_warnings(error: Floats) -> tuple[str, ...]:
    """Return a warning if rounding has been magnified past what is tolerated."""
    if error.max() <= _TOLERATED_ROUNDING:
        return ()
    return (
        f"gates that are not unitary magnify rounding to about {error.max():.1g} of the state, most likely "
        "because it has no part in the sector that they favour; shorten the imaginary time, or add a term "
        "that penalises the other sectors",
    )


def _rotation(d: int, angle: float, rng: np.random.Generator) -> Floats:
    """Return an orthogonal matrix that turns every level into every other by about this angle."""
    generator = np.triu(rng.choice([-angle / 2, angle / 2], (d, d)) * rng.uniform(0.5, 1.5, (d, d)), 1)
    generator -= generator.T
    return np.asarray(np.linalg.solve(np.eye(d) - generator, np.eye(d) + generator), float)
