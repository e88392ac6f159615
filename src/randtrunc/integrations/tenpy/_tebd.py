"""TEBD for TeNPy."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from tenpy.algorithms.algorithm import TimeDependentHAlgorithm
from tenpy.algorithms.tebd import TEBDEngine
from tenpy.linalg.truncation import TruncationError

from ._centre import MixedCanonical
from ._engine import RandomizedEngine

_IMAGINARY_STEPS = (*(10.0**-power for power in range(1, 12)), 0.0)  # TeNPy's
_PATIENCE = 3  # rounds with cuts and no fall in the energy, after which a step size ends


def _keeping_the_norm(run_evolution: Callable[[Any, int, float], None]) -> Callable[[Any, int, float], None]:
    @functools.wraps(run_evolution)
    def wrapped(self: Any, N_steps: int, dt: float) -> None:
        self._after_evolve = self.trunc_err, self.psi.norm
        run_evolution(self, N_steps, dt)
        # TeNPy may now have added the error a second time, and reset the norm.
        self.trunc_err, norm = self._after_evolve
        if self._cutter.method == "unbiased":
            self.psi.norm = norm

    return wrapped


class RandomizedTEBDEngine(RandomizedEngine, TEBDEngine):
    """TeNPy's `TEBDEngine` with random cuts.

    Every cut is made at the orthogonality centre, and `psi` is in canonical form after each call. With
    "unbiased", ``psi.norm`` keeps the trajectory's norm whatever `preserve_norm` says; measure with
    `matrix_elements`, which includes it. `trunc_err` counts each cut once.

    Parameters
    ----------
    psi, model, **kwargs
        As in TeNPy.
    options
        As in TeNPy. It may also hold `method`, `design` and `rng`.
    method : {"trace", "robustness", "unbiased", "top"}
        How to cut, which must be given. "top" gives the closest single state.
    design : {"pivotal", "systematic", "maxent"}
        How each cut draws its subset.
    rng : None, int or Generator
        The source of randomness.

    Raises
    ------
    ValueError
        Naming the host's option or kind of state that random cuts do not cover.

    Examples
    --------
    >>> import tenpy, randtrunc as rt
    >>> model = tenpy.SpinChain({"L": 8, "conserve": "Sz"})
    >>> psi = tenpy.MPS.from_lat_product_state(model.lat, [["up"], ["down"]])
    >>> options = {"dt": 0.2, "N_steps": 10, "trunc_params": {"chi_max": 4}}
    >>> engine = rt.integrations.tenpy.RandomizedTEBDEngine(psi, model, options, method="trace", rng=0)
    >>> max(engine.run().chi), engine.cut_log.error_bound > 0
    (4, True)
    """

    _working: MixedCanonical | None = None
    _rightward = True

    def __init_subclass__(cls) -> None:
        """Keep the norm in time-dependent engines too, where TeNPy's `run_evolution` comes before ours."""
        if cls.run_evolution is TimeDependentHAlgorithm.run_evolution:
            cls.run_evolution = _keeping_the_norm(cls.run_evolution)  # type: ignore[method-assign]

    @_keeping_the_norm
    def run_evolution(self, N_steps: int, dt: float) -> None:
        super().run_evolution(N_steps, dt)

    def run_GS(self) -> None:
        """Run as TeNPy does.

        Cuts keep the energy moving, so a step size also ends once it has stopped falling.
        """
        tolerance = self.options.get("max_error_E", 1e-13, "real")
        steps = self.options.get("N_steps", 10, int)
        order = self.options.get("order", 2, int)
        energy = np.mean(self.model.bond_energies(self.psi))
        for delta_tau in self.options.get("delta_tau_list", list(_IMAGINARY_STEPS)):
            self.calc_U(order, delta_tau, type_evo="imag")
            change = np.inf
            lowest = np.inf
            idle = 0
            while abs(change) > tolerance and idle < _PATIENCE:
                cuts = self.cut_log.cuts
                if order == 2:
                    self.update_imag(steps)
                else:
                    self.evolve(steps, delta_tau)
                change = np.mean(self.model.bond_energies(self.psi)) - energy
                energy += change
                idle = idle + 1 if self.cut_log.cuts > cuts and energy > lowest - tolerance else 0
                lowest = min(lowest, energy)

    def evolve(self, N_steps: int, dt: float) -> Any:
        """Evolve as TeNPy does, but stay at one orthogonality centre throughout."""
        with self._across("evolve_step", "update_bond"):
            error = super().evolve(N_steps, dt)
        self._after_evolve: tuple[Any, float] = self.trunc_err, self.psi.norm
        return error

    def evolve_step(self, U_idx_dt: int, odd: int) -> Any:
        """Apply one layer of gates, starting from the end that the centre is nearer to."""
        gates = self._U[U_idx_dt]
        error = TruncationError()
        bonds = [bond for bond in range(int(odd) % 2, self.psi.L, 2) if gates[bond] is not None]
        with self._across("update_bond"):
            self._rightward = self._working is None or 2 * self._working.centre < self.psi.L
            for bond in bonds if self._rightward else reversed(bonds):
                error += self.update_bond(bond, gates[bond])
        return error

    def update_bond(self, i: int, U_bond: Any) -> Any:
        with self._at_the_centre() as working:
            error = working.update(i - 1, U_bond, self._rightward, self.trunc_params, self._cutter)
        self._trunc_err_bonds[i] += error
        return error

    def update_bond_imag(self, i: int, U_bond: Any) -> Any:
        return self.update_bond(i, U_bond)

    def update_imag(self, N_steps: int, call_canonical_form: bool = True) -> Any:
        with self._across("update_bond_imag", "update_bond"):
            return super().update_imag(N_steps, call_canonical_form=False)

    def _across(self, *steps: str) -> contextlib.AbstractContextManager[object]:
        """Stay at the centre across calls of these methods, unless a caller's own must see `psi` there."""
        own = vars(RandomizedTEBDEngine)
        are_ours = all(getattr(getattr(self, name), "__func__", None) is own[name] for name in steps)
        return self._at_the_centre() if are_ours else contextlib.nullcontext()

    @contextlib.contextmanager
    def _at_the_centre(self) -> Iterator[MixedCanonical]:
        """Yield the working copy.

        The outermost call restores the canonical form; if it fails, state and log are as before it.
        """
        if self._working is not None:
            yield self._working
            return
        self._working = MixedCanonical(self.psi)
        log_before = dataclasses.replace(self.cut_log)
        try:
            yield self._working
            self._working.close()
        except BaseException:
            self._cutter.log = log_before
            raise
        finally:
            self._working = None


class RandomizedTimeDependentTEBD(TimeDependentHAlgorithm, RandomizedTEBDEngine):
    """TeNPy's `TimeDependentTEBD` with random cuts, which are as in `RandomizedTEBDEngine`.

    Parameters
    ----------
    psi, model, **kwargs
        As in TeNPy.
    options
        As in TeNPy. It may also hold `method`, `design` and `rng`.
    method : {"trace", "robustness", "unbiased", "top"}
        How to cut, which must be given. "top" gives the closest single state.
    design : {"pivotal", "systematic", "maxent"}
        How each cut draws its subset.
    rng : None, int or Generator
        The source of randomness.

    Raises
    ------
    ValueError
        Naming the host's option or kind of state that random cuts do not cover.
    """
