"""quimb's TEBD, CircuitMPS and DMRG2, set up to cut at random and at the orthogonality centre."""

import copy
import math
from typing import Any

import numpy as np
import quimb.tensor as qtn

from ..._base.checks import whole_number
from ..._base.names import DesignName, Method
from ..._base.types import Seed
from ..._paper.cutter import CutLog, has_drawn
from ...mps import MPS
from .._hosts import HostCutter, UnsupportedError, require_normalised
from ._quimb_mps import require_open, to_quimb
from ._split import DRIVER

_AT_THE_CENTRE = ("auto-mps", "swap+split", "nonlocal")
_NO_TRIMMING = 1e-29  # quimb's default would trim a weak gate by up to 1e-5, and no log would show it


def _with_driver(given: dict[str, Any] | None, max_bond: int | None, cutter: HostCutter) -> dict[str, Any]:
    options = dict(given or {})
    if options.get("method", DRIVER) != DRIVER or options.get("cutter", cutter) is not cutter:
        raise ValueError("the split method is set for you; remove 'method' from the options dictionary")
    listed = options.get("max_bond")
    if None not in (max_bond, listed) and max_bond != listed:
        raise ValueError(f"max_bond is given as both {max_bond} and {listed}; give it once")
    limit = listed if max_bond is None else max_bond
    limit = None if limit is None else whole_number(limit, "max_bond")
    return options | {"method": DRIVER, "max_bond": limit, "cutter": cutter}


class RandomizedTEBD(qtn.TEBD):
    """`quimb.tensor.TEBD` with random cuts, each at the orthogonality centre.

    In imaginary time, "unbiased" keeps the trajectory's norm in the state's `exponent`.

    Parameters
    ----------
    p0, H, *args, **kwargs
        As in quimb.
    max_bond : int, optional
        The largest bond dimension, unless the options give it.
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

    def __init__(
        self,
        p0: Any,
        H: Any,
        *args: Any,
        max_bond: int | None = None,
        method: Method | None = None,
        design: DesignName = "pivotal",
        rng: Seed = None,
        **kwargs: Any,
    ) -> None:
        require_open(p0)
        self._cutter = HostCutter(method, design, rng)
        super().__init__(p0, H, *args, **kwargs)
        self.split_opts: dict[str, Any] = _with_driver(self.split_opts, max_bond, self._cutter)
        self._max_bond = max_bond
        self.imag: bool
        self._gates_are_imaginary = self.imag
        self._centre = 0
        self._waiting: tuple[str, float] | None = None

    @property
    def cut_log(self) -> CutLog:
        """The account of all cuts so far."""
        return self._cutter.log

    def sweep(self, direction: str, dt_frac: float, dt: float | None = None, queue: bool = False) -> None:
        """Sweep as quimb does. The queue is kept here, since quimb's would run a sweep from the wrong end."""
        if dt is not None:
            dt_frac *= dt / self._dt
        waiting = self._waiting
        self._waiting = None
        if waiting and queue and waiting[0] == direction:
            dt_frac += waiting[1]
        elif waiting:
            self._sweep_from_the_centre(*waiting)
        if queue:
            self._waiting = direction, dt_frac
        else:
            self._sweep_from_the_centre(direction, dt_frac)

    def _sweep_from_the_centre(self, direction: str, dt_frac: float) -> None:
        # The caller may have assigned or changed the options since.
        limit = None if "max_bond" in self.split_opts else self._max_bond
        self.split_opts.update(_with_driver(self.split_opts, limit, self._cutter))
        start, end = (0, self.L - 1) if direction == "right" else (self.L - 1, 0)
        self._pt.canonicalize_(start, cur_orthog=self._centre)
        # quimb would normalise by a tensor that may not be the centre, and forget the factor.
        self._gates_are_imaginary = self.imag
        self.imag = False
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
        unit = 1 if self._gates_are_imaginary else 1j
        return self.H.get_gate_expm(sites, -unit * self._dt * dt_frac)


class RandomizedCircuitMPS(qtn.CircuitMPS):
    """`quimb.tensor.CircuitMPS` with random cuts, also for controlled and three-qubit gates.

    The gates must be unitary.

    Parameters
    ----------
    N, gate_opts, **kwargs
        As in quimb.
    max_bond : int, optional
        The largest bond dimension, unless the options give it.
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

    def __init__(
        self,
        N: int | None = None,
        *,
        max_bond: int | None = None,
        method: Method | None = None,
        design: DesignName = "pivotal",
        rng: Seed = None,
        gate_opts: dict[str, Any] | None = None,
        **kwargs: Any,
    ) -> None:
        if kwargs.get("psi0") is not None:
            require_open(kwargs["psi0"])
        self._cutter = HostCutter(method, design, rng)
        options = _with_driver(gate_opts, max_bond, self._cutter)
        super().__init__(N, gate_opts=options, **kwargs)

    @property
    def cut_log(self) -> CutLog:
        """The account of all cuts so far."""
        return self._cutter.log

    def copy(self) -> Any:
        """Return a copy with its own log. It shares the random stream, so the two draw differently."""
        cutter = copy.copy(self._cutter)
        cutter.log = copy.copy(cutter.log)
        duplicate = super().copy()
        duplicate.gate_opts["cutter"] = cutter
        duplicate._cutter = cutter  # noqa: SLF001 - quimb's copy passes over __init__
        return duplicate

    def fidelity_estimate(self) -> float:
        """Return the product of the cuts' fidelities. quimb's estimate, the squared norm, cannot show random
        cuts.
        """
        return self._cutter.fidelity if has_drawn(self._cutter.log) else float(super().fidelity_estimate())

    def sample(self, *args: Any, **kwargs: Any) -> Any:
        """Call quimb's method, unless "unbiased" cuts have been made."""
        self._require_a_state("sample")
        return super().sample(*args, **kwargs)

    def sample_chaotic(self, *args: Any, **kwargs: Any) -> Any:
        """Call quimb's method, unless "unbiased" cuts have been made."""
        self._require_a_state("sample_chaotic")
        return super().sample_chaotic(*args, **kwargs)

    def simulate_counts(self, *args: Any, **kwargs: Any) -> Any:
        """Call quimb's method, unless "unbiased" cuts have been made."""
        self._require_a_state("simulate_counts")
        return super().simulate_counts(*args, **kwargs)

    def xeb(self, *args: Any, **kwargs: Any) -> Any:
        """Call quimb's method, unless "unbiased" cuts have been made."""
        self._require_a_state("xeb")
        return super().xeb(*args, **kwargs)

    def _require_a_state(self, name: str) -> None:
        if self._cutter.method == "unbiased" and has_drawn(self._cutter.log):
            raise UnsupportedError(
                f"{name} needs a true state, and an 'unbiased' trajectory is none; use 'trace'"
            )

    def _apply_gate(self, gate: Any, tags: Any = None, **gate_opts: Any) -> None:
        if gate.parametrize:
            raise UnsupportedError(
                "parametrize is not supported: a cut cannot be redone; build a new circuit"
            )
        self.gate_opts.setdefault("info", {})
        given = {"contract": "auto-mps", "propagate_tags": False} | self.gate_opts | gate_opts
        options = _with_driver(given, None, self._cutter)
        if gate.total_qubit_count > 1 and options["contract"] not in _AT_THE_CENTRE:
            raise UnsupportedError(
                f"contract={options['contract']!r} does not cut at the orthogonality centre; "
                f"use one of {_AT_THE_CENTRE}"
            )
        if not (
            gate.controls
            or len(gate.qubits) > 2
            or (len(gate.qubits) == 2 and options["contract"] == "nonlocal")
        ):
            super()._apply_gate(gate, tags, **options)
            return
        # These gates go through the 1D compressor, which takes `method` for its own name.
        sites = (*(gate.controls or ()), *gate.qubits)
        operator = self._maybe_convert(gate.build_mpo(self.N, cutoff=_NO_TRIMMING))
        driver = {name: options.pop(name) for name in ("method", "cutter")}
        del options["contract"], options["propagate_tags"]
        self._psi.gate_with_submpo_(operator, sorted(sites), compress_opts=driver, **options)
        self._gates.append(gate)


class RandomizedDMRG2(qtn.DMRG2):
    """`quimb.tensor.DMRG2` with random cuts. `rng` also fixes the initial state, if none is given.

    DMRG is not linear in the state: "unbiased" is refused, and `cut_log` bounds no error of the result.
    Expect a higher energy than plain DMRG's, and no convergence below the noise of the cuts.

    Parameters
    ----------
    ham, which, bond_dims, cutoffs, p0
        As in quimb.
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

    def __init__(
        self,
        ham: Any,
        which: str = "SA",
        bond_dims: Any = None,
        cutoffs: Any = 1e-8,
        p0: Any = None,
        *,
        method: Method | None = None,
        design: DesignName = "pivotal",
        rng: Seed = None,
    ) -> None:
        require_open(ham)
        require_normalised(method, "DMRG")
        self._cutter = HostCutter(method, design, rng)
        if p0 is None:
            first_bond = 8 if bond_dims is None else int(np.ravel(bond_dims)[0])
            bonds = [1, *[first_bond] * (ham.L - 1), 1]
            shapes = [(bonds[site], ham.phys_dim(site), bonds[site + 1]) for site in range(ham.L)]
            p0 = to_quimb(MPS(self._cutter.rng.normal(size=shape) for shape in shapes).normalized())
            p0.astype_(ham.dtype)
        super().__init__(ham, which=which, bond_dims=bond_dims, cutoffs=cutoffs, p0=p0)

    @property
    def cut_log(self) -> CutLog:
        """The account of all cuts so far."""
        return self._cutter.log

    def sweep(self, direction: str, *args: Any, **options: Any) -> Any:
        """Sweep as quimb does, with our cuts."""
        if options.get("method", "svd") != "svd":
            raise UnsupportedError(
                "bond_compress_method must stay 'svd', which the random cuts take the place of"
            )
        return super().sweep(direction, *args, **options | {"method": DRIVER, "cutter": self._cutter})
