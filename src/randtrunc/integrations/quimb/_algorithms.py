"""quimb's TEBD, CircuitMPS and DMRG2, set up to cut at random and at the orthogonality centre."""

import copy
import math
from typing import Any

import numpy as np
import quimb.tensor as qtn

from ..._base.names import DesignName, Method
from ..._base.types import Seed
from ..._ensembles.cutter import CutLog, Cutter
from ...mps import MPS
from .._limits import require_normalised
from ._convert import require_open, to_quimb
from ._split import DRIVER, split_options


def _with_driver(given: dict[str, Any] | None, max_bond: int | None, **choices: Any) -> dict[str, Any]:
    options = dict(given or {})
    if "method" in options:
        raise ValueError("the split method is set for you; remove 'method' from the options dictionary")
    listed = options.pop("max_bond", None)
    if None not in (max_bond, listed) and max_bond != listed:
        raise ValueError(f"max_bond is given as both {max_bond} and {listed}; give it once")
    return split_options(listed if max_bond is None else max_bond, **choices) | options


class RandomizedTEBD(qtn.TEBD):
    """`quimb.tensor.TEBD` with random cuts, each at the orthogonality centre.

    Takes quimb's arguments, and `method`, `design` and `rng`. Give `max_bond` here or in `split_opts`.
    In imaginary time, "unbiased" keeps the trajectory's norm in the state's `exponent`.
    """

    def __init__(
        self,
        p0: Any,
        H: Any,
        *args: Any,
        max_bond: int | None = None,
        method: Method = "trace",
        design: DesignName = "pivotal",
        rng: Seed = None,
        **kwargs: Any,
    ) -> None:
        require_open(p0)
        super().__init__(p0, H, *args, **kwargs)
        self.split_opts: dict[str, Any] = _with_driver(
            self.split_opts, max_bond, method=method, design=design, rng=rng
        )
        self._cutter: Cutter = self.split_opts["cutter"]
        self.imag: bool
        self._gates_are_imaginary = self.imag
        self._centre = 0
        self._waiting: tuple[str, float] | None = None

    @property
    def cut_log(self) -> CutLog:
        """The account of all cuts so far."""
        return self._cutter.log

    def sweep(self, direction: str, dt_frac: float, dt: float | None = None, queue: bool = False) -> None:
        """As in quimb. The queue is kept here, since quimb's would run a sweep from the wrong end."""
        if dt is not None:
            dt_frac *= dt / self._dt
        waiting, self._waiting = self._waiting, None
        if waiting and queue and waiting[0] == direction:
            dt_frac += waiting[1]
        elif waiting:
            self._sweep_from_the_centre(*waiting)
        if queue:
            self._waiting = direction, dt_frac
        else:
            self._sweep_from_the_centre(direction, dt_frac)

    def _sweep_from_the_centre(self, direction: str, dt_frac: float) -> None:
        start, end = (0, self.L - 1) if direction == "right" else (self.L - 1, 0)
        self._pt.canonicalize_(start, cur_orthog=self._centre)
        # quimb would normalise by a tensor that may not be the centre, and forget the factor.
        self._gates_are_imaginary, self.imag = self.imag, False
        try:
            super().sweep(direction, dt_frac)
        finally:
            self.imag = self._gates_are_imaginary
        self._centre = end
        if self.imag:
            norm = float(self._pt[end].norm())
            self._pt[end] /= norm
            if self._cutter.method == "unbiased":
                self._pt.exponent += math.log10(norm)

    def _get_gate_from_ham(self, dt_frac: float, sites: tuple[int, int]) -> Any:
        return self.H.get_gate_expm(sites, -(1 if self._gates_are_imaginary else 1j) * self._dt * dt_frac)


class RandomizedCircuitMPS(qtn.CircuitMPS):
    """`quimb.tensor.CircuitMPS` with random cuts, also for controlled and three-qubit gates.

    Takes quimb's arguments, and `method`, `design` and `rng`. The gates must be unitary. Read `cut_log`,
    not `fidelity_estimate`, which is only the squared norm. A copy has its own log and shares the stream.
    """

    def __init__(
        self,
        N: int | None = None,
        *,
        max_bond: int | None = None,
        method: Method = "trace",
        design: DesignName = "pivotal",
        rng: Seed = None,
        gate_opts: dict[str, Any] | None = None,
        **kwargs: Any,
    ) -> None:
        if kwargs.get("psi0") is not None:
            require_open(kwargs["psi0"])
        options = _with_driver(gate_opts, max_bond, method=method, design=design, rng=rng)
        super().__init__(N, gate_opts=options, **kwargs)

    @property
    def cut_log(self) -> CutLog:
        """The account of all cuts so far."""
        cutter: Cutter = self.gate_opts["cutter"]
        return cutter.log

    def copy(self) -> Any:
        duplicate = super().copy()
        duplicate.gate_opts["cutter"] = cutter = copy.copy(self.gate_opts["cutter"])
        cutter.log = copy.copy(cutter.log)
        return duplicate

    def _apply_gate(self, gate: Any, tags: Any = None, **gate_opts: Any) -> None:
        options = self.gate_opts | gate_opts
        if not (
            gate.controls
            or len(gate.qubits) > 2
            or (len(gate.qubits) == 2 and options["contract"] == "nonlocal")
        ):
            super()._apply_gate(gate, tags, **gate_opts)
            return
        # These gates go through the 1D compressor, which takes `method` for its own name.
        sites = (*(gate.controls or ()), *gate.qubits)
        if gate.controls:
            operator = gate.build_mpo()
        else:
            # quimb's default cutoff would trim a weak gate by up to 1e-5, and no log would show it.
            operator = qtn.MatrixProductOperator.from_dense(gate.array, sites=sites, L=self.N, cutoff=1e-29)
        driver = {name: options.pop(name) for name in ("method", "cutter")}
        del options["contract"], options["propagate_tags"]
        self._psi.gate_with_submpo_(operator, sorted(sites), compress_opts=driver, **options)
        self._gates.append(gate)


class RandomizedDMRG2(qtn.DMRG2):
    """`quimb.tensor.DMRG2` with random cuts. `rng` also fixes the initial state, if none is given.

    DMRG is not linear in the state: "unbiased" is refused, and `cut_log` bounds no error of the result.
    Expect a higher energy than plain DMRG's, and no convergence below the noise of the cuts.
    """

    def __init__(
        self,
        ham: Any,
        which: str = "SA",
        bond_dims: Any = None,
        cutoffs: Any = 1e-8,
        p0: Any = None,
        *,
        method: Method = "trace",
        design: DesignName = "pivotal",
        rng: Seed = None,
    ) -> None:
        require_open(ham)
        require_normalised(method, "DMRG")
        self._cutter = Cutter(method, design, rng, top_keeps_norm=False)
        if p0 is None:
            bonds = [1, *[8 if bond_dims is None else int(np.ravel(bond_dims)[0])] * (ham.L - 1), 1]
            shapes = [(bonds[site], ham.phys_dim(site), bonds[site + 1]) for site in range(ham.L)]
            p0 = to_quimb(MPS(self._cutter.rng.normal(size=shape) for shape in shapes).normalized())
            p0.astype_(ham.dtype)
        super().__init__(ham, which=which, bond_dims=bond_dims, cutoffs=cutoffs, p0=p0)

    @property
    def cut_log(self) -> CutLog:
        """The account of all cuts so far."""
        return self._cutter.log

    def sweep(self, direction: str, *args: Any, **options: Any) -> Any:
        return super().sweep(direction, *args, **options | {"method": DRIVER, "cutter": self._cutter})
