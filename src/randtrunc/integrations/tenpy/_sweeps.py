"""Two-site TDVP and DMRG for TeNPy. Their sweeps already cut at the orthogonality centre."""

from typing import Any

from tenpy.algorithms.algorithm import TimeDependentHAlgorithm
from tenpy.algorithms.dmrg import TwoSiteDMRGEngine
from tenpy.algorithms.mps_common import Sweep
from tenpy.algorithms.tdvp import TwoSiteTDVPEngine

from ..._paper.cutter import has_drawn
from .._hosts import UnsupportedError
from ._centre import plain_tensors, restore
from ._engine import RandomizedEngine
from ._svd import Split, split

_SWEEPS_WITH_RANDOM_CUTS = 20  # the energy then only fluctuates, so TeNPy's own test would never stop


class _RandomizedSweep(RandomizedEngine, Sweep):
    def init_env(self, *args: Any, **kwargs: Any) -> None:
        self._check_options()
        super().init_env(*args, **kwargs)

    def mixer_activate(self) -> None:
        self._check_options()

    def _check_options(self) -> None:
        if self.options.get("mixer", False):
            raise UnsupportedError("mixers are not supported: they cut a perturbed spectrum; set mixer=False")

    def _split(self, theta: Any) -> Split:
        return split(theta, self.trunc_params, self._cutter, (self.psi.get_B(self.i0, None).qtotal, None))


class RandomizedTwoSiteTDVPEngine(_RandomizedSweep, TwoSiteTDVPEngine):
    """TeNPy's `TwoSiteTDVPEngine` with random cuts.

    TDVP is not linear in the state: "unbiased" is refused, and `cut_log` bounds no error of the result.

    Parameters
    ----------
    psi, model, **kwargs
        As in TeNPy.
    options
        As in TeNPy. It may also hold `method`, `design` and `rng`.
    method : {"trace", "robustness", "top"}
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

    _nonlinear = "TDVP"

    def prepare_evolve(self, dt: float) -> None:
        self._check_options()
        super().prepare_evolve(dt)

    def evolve(self, N_steps: int, dt: float) -> Any:
        """Evolve as TeNPy does, and then restore the canonical form."""
        error = super().evolve(N_steps, dt)
        # Later cuts have made the stored Schmidt values stale; the new gauge needs new environments.
        restore(self.psi, plain_tensors(self.psi))
        self.env.clear()
        return error

    def update_local(self, theta: Any, **kwargs: Any) -> dict[str, Any]:
        site = self.i0
        half_step = 0.5j * self.dt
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
        # With combine=True the environments need these labels; TeNPy's own engine fails for lack of them.
        U = cut.U.replace_label("(vL.p0)", "(vL.p)")
        VH = cut.VH.replace_label("(p1.vR)", "(p.vR)")
        data = {"U": U, "VH": VH, "err": cut.err, "N": iterations}
        Sweep.update_env(self, **data)
        if self.move_right is not None:
            self.one_site_update(site + self.move_right, half_step)
        return data

    def _check_options(self) -> None:
        super()._check_options()
        if self.options.subconfig("Krylov_params").get("expansion_dim", 0):
            raise UnsupportedError(
                "Krylov expansion is not supported: it cuts on its own; set expansion_dim=0"
            )


class RandomizedTimeDependentTwoSiteTDVP(TimeDependentHAlgorithm, RandomizedTwoSiteTDVPEngine):
    """TeNPy's `TimeDependentTwoSiteTDVP` with random cuts, which are as in `RandomizedTwoSiteTDVPEngine`.

    Parameters
    ----------
    psi, model, **kwargs
        As in TeNPy.
    options
        As in TeNPy. It may also hold `method`, `design` and `rng`.
    method : {"trace", "robustness", "top"}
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

    def reinit_model(self) -> None:
        super().reinit_model()
        self.init_env(self.model)


class RandomizedTwoSiteDMRGEngine(_RandomizedSweep, TwoSiteDMRGEngine):
    """TeNPy's `TwoSiteDMRGEngine` with random cuts.

    DMRG is not linear in the state: "unbiased" is refused, and `cut_log` bounds no error of the result.
    Expect a higher energy than plain DMRG's. Random cuts never settle, so unless you set `max_sweeps` a run
    with any ends 20 sweeps after the last entry of `chi_list`, or after `min_sweeps` if that is later.

    Parameters
    ----------
    psi, model, **kwargs
        As in TeNPy.
    options
        As in TeNPy. It may also hold `method`, `design` and `rng`.
    method : {"trace", "robustness", "top"}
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

    _nonlinear = "DMRG"
    _is_open_ended = False

    def run(self) -> tuple[float, Any]:
        """Run as TeNPy does. After random cuts, the energy is that of the state which is returned."""
        if self._cutter.method == "top":
            return super().run()  # type: ignore[no-any-return]
        self._is_open_ended = "max_sweeps" not in self.options.keys()  # noqa: SIM118
        try:
            energy, psi = super().run()
        finally:
            # TeNPy writes its default there, and the caller may give these options to another engine.
            if self._is_open_ended and "max_sweeps" in self.options.keys():  # noqa: SIM118
                del self.options["max_sweeps"]
        if has_drawn(self._cutter.log):
            energy = self.env.H.expectation_value(psi).real
        return energy, psi

    def stopping_criterion(self, iteration_start_time: float) -> bool:
        last = max(max(self.chi_list or [0]) + _SWEEPS_WITH_RANDOM_CUTS, self.options["min_sweeps"])
        has_done_enough = self._is_open_ended and has_drawn(self._cutter.log) and self.sweeps > last
        return bool(super().stopping_criterion(iteration_start_time) or has_done_enough)

    def mixed_svd(self, theta: Any) -> tuple[Any, Any, Any, Any, Any]:
        U, S, VH, error, _ = self._split(theta)
        return U.ireplace_label("(vL.p0)", "(vL.p)"), S, VH.ireplace_label("(p1.vR)", "(p.vR)"), error, S
