"""TEBD for TeNPy."""

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import Any

from tenpy.algorithms.tebd import TEBDEngine
from tenpy.linalg.truncation import TruncationError

from ..._base.names import DesignName, Method
from ..._base.types import Seed
from ..._ensembles.cutter import CutLog
from ._centre import Centred, require_finite_chain
from ._svd import host_cutter


class RandomizedTEBDEngine(TEBDEngine):
    """TeNPy's `TEBDEngine` with random cuts. Takes its arguments, and `method`, `design` and `rng`.

    Every cut is made at the orthogonality centre, and `psi` is in canonical form after each call. With
    "unbiased", ``psi.norm`` keeps the trajectory's norm whatever `preserve_norm` says; `MPSEnvironment`
    and `overlap` include it. `trunc_err` counts each cut once.

    Examples
    --------
    >>> import tenpy, randtrunc as rt
    >>> model = tenpy.SpinChain({"L": 8, "conserve": "Sz"})
    >>> psi = tenpy.MPS.from_lat_product_state(model.lat, [["up"], ["down"]])
    >>> options = {"dt": 0.2, "N_steps": 10, "trunc_params": {"chi_max": 4}}
    >>> engine = rt.integrations.tenpy.RandomizedTEBDEngine(psi, model, options, rng=0)
    >>> max(engine.run().chi), engine.cut_log.error_bound > 0
    (4, True)
    """

    def __init__(
        self,
        psi: Any,
        model: Any,
        options: Any,
        *,
        method: Method = "trace",
        design: DesignName = "pivotal",
        rng: Seed = None,
        **kwargs: Any,
    ) -> None:
        require_finite_chain(psi)
        self._cutter = host_cutter(method, design, rng)
        self._centred: Centred | None = None
        self._rightward = True
        super().__init__(psi, model, options, **kwargs)

    @property
    def cut_log(self) -> CutLog:
        """The account of all cuts so far."""
        return self._cutter.log

    def run_evolution(self, N_steps: int, dt: float) -> None:
        super().run_evolution(N_steps, dt)
        # TeNPy has now added the error a second time, and may have reset the norm.
        self.trunc_err, norm = self._after_evolve
        if self._cutter.method == "unbiased":
            self.psi.norm = norm

    def evolve(self, N_steps: int, dt: float) -> Any:
        with self._at_the_centre():
            error = super().evolve(N_steps, dt)
        self._after_evolve: tuple[Any, float] = self.trunc_err, self.psi.norm
        return error

    def evolve_step(self, U_idx_dt: int, odd: int) -> Any:
        """One layer of gates, starting from the end that the centre is nearer to."""
        gates, error = self._U[U_idx_dt], TruncationError()
        bonds = [bond for bond in range(int(odd) % 2, self.psi.L, 2) if gates[bond] is not None]
        with self._at_the_centre() as centred:
            self._rightward = 2 * centred.centre < self.psi.L
            for bond in bonds if self._rightward else reversed(bonds):
                error += self.update_bond(bond, gates[bond])
        return error

    def update_bond(self, i: int, U_bond: Any) -> Any:
        with self._at_the_centre() as centred:
            error = centred.update(i - 1, U_bond, self._rightward, self.trunc_params, self._cutter)
        self._trunc_err_bonds[i] += error
        return error

    def update_bond_imag(self, i: int, U_bond: Any) -> Any:
        return self.update_bond(i, U_bond)

    def update_imag(self, N_steps: int, call_canonical_form: bool = True) -> Any:
        with self._at_the_centre():
            return super().update_imag(N_steps, call_canonical_form=False)

    @contextlib.contextmanager
    def _at_the_centre(self) -> Iterator[Centred]:
        """The outermost call restores the canonical form. If it fails, state and log are as before it."""
        if self._centred is not None:
            yield self._centred
            return
        self._centred, log_before = Centred(self.psi), dataclasses.replace(self.cut_log)
        try:
            yield self._centred
            self._centred.close()
        except BaseException:
            self._cutter.log = log_before
            raise
        finally:
            self._centred = None
