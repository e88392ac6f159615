"""Two-site TDVP and DMRG for TeNPy. Their sweeps already cut at the orthogonality centre."""

from typing import Any

from tenpy.algorithms.dmrg import TwoSiteDMRGEngine
from tenpy.algorithms.mps_common import Sweep
from tenpy.algorithms.tdvp import TwoSiteTDVPEngine

from ..._base.names import DesignName, Method
from ..._base.types import Seed
from ..._ensembles.cutter import CutLog
from .._limits import UnsupportedError, require_normalised
from ._centre import plain_tensors, require_finite_chain, restore
from ._svd import Split, host_cutter, split

_DEFAULT_MAX_SWEEPS = 20


class _RandomizedSweep(Sweep):
    _algorithm: str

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
        require_normalised(method, self._algorithm)
        self._cutter = host_cutter(method, design, rng)
        super().__init__(psi, model, options, **kwargs)
        self._check_options()

    @property
    def cut_log(self) -> CutLog:
        """The account of all cuts so far."""
        return self._cutter.log

    def mixer_activate(self) -> None:
        self._check_options()

    def _check_options(self) -> None:
        if self.options.get("mixer", False):
            raise UnsupportedError("mixers are not supported: they cut a perturbed spectrum; set mixer=False")

    def _split(self, theta: Any) -> Split:
        return split(theta, self.trunc_params, self._cutter, (self.psi.get_B(self.i0, None).qtotal, None))


class RandomizedTwoSiteTDVPEngine(_RandomizedSweep, TwoSiteTDVPEngine):
    """TeNPy's `TwoSiteTDVPEngine` with random cuts. Takes its arguments, and `method`, `design` and `rng`.

    TDVP is not linear in the state: "unbiased" is refused, and `cut_log` bounds no error of the result.
    """

    _algorithm = "TDVP"

    def evolve(self, N_steps: int, dt: float) -> Any:
        error = super().evolve(N_steps, dt)
        # Later cuts have made the stored Schmidt values stale; the new gauge needs new environments.
        restore(self.psi, plain_tensors(self.psi))
        self.env.clear()
        return error

    def update_local(self, theta: Any, **kwargs: Any) -> dict[str, Any]:
        site, half_step = self.i0, 0.5j * self.dt
        # The last pair is visited once in a sweep, and every other twice.
        visits = 2 if site == self.psi.L - 2 else 1
        theta, iterations = self._krylov_evolve(self.eff_H, theta, -visits * half_step)
        if not self.combine:
            theta = theta.combine_legs([["vL", "p0"], ["p1", "vR"]], qconj=[1, -1])
        cut = self._split(theta.itranspose(["(vL.p0)", "(p1.vR)"]))

        self.psi.norm *= cut.renormalization
        self.psi.set_SR(site, cut.S)
        for offset, (factor, form) in enumerate([(cut.U, "A"), (cut.VH, "B")]):
            self.psi.set_B(site + offset, factor.split_legs().ireplace_label(f"p{offset}", "p"), form)
        data = {"U": cut.U, "VH": cut.VH, "err": cut.err, "N": iterations}
        Sweep.update_env(self, **data)
        if self.move_right is not None:
            self.one_site_update(site + self.move_right, half_step)
        return data

    def _check_options(self) -> None:
        super()._check_options()
        if self.Krylov_params.get("expansion_dim", 0):
            raise UnsupportedError(
                "Krylov expansion is not supported: it cuts on its own; set expansion_dim=0"
            )


class RandomizedTwoSiteDMRGEngine(_RandomizedSweep, TwoSiteDMRGEngine):
    """TeNPy's `TwoSiteDMRGEngine` with random cuts. Takes its arguments, and `method`, `design` and `rng`.

    DMRG is not linear in the state: "unbiased" is refused, and `cut_log` bounds no error of the result.
    Expect a higher energy than plain DMRG's. Random cuts never settle, so except for "top" `max_sweeps`
    defaults to 20 and the `max_trunc_err` guard acts only if you set it.
    """

    _algorithm = "DMRG"

    def pre_run_initialize(self) -> Any:
        if self._cutter.method != "top":
            self.options.setdefault("max_sweeps", _DEFAULT_MAX_SWEEPS)
            self.options.setdefault("max_trunc_err", 1.0)
        return super().pre_run_initialize()

    def mixed_svd(self, theta: Any) -> tuple[Any, Any, Any, Any, Any]:
        U, S, VH, error, _ = self._split(theta)
        return U.ireplace_label("(vL.p0)", "(vL.p)"), S, VH.ireplace_label("(p1.vR)", "(p.vR)"), error, S
