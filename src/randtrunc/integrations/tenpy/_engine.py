"""What our TeNPy engines share: where the method comes from, and how it survives a change of engine."""

import dataclasses
import json
from typing import Any

import numpy as np
from tenpy.tools.params import asConfig

from ..._base.names import DesignName, Method
from ..._base.types import Seed
from ..._paper.cutter import CutLog, log_from_dict
from .._hosts import HostCutter, require_normalised
from ._centre import require_finite_chain

_RESUME_KEY = "randtrunc"
_RESUME_VERSION = 2


class RandomizedEngine:
    """The mixin that gives a TeNPy engine its cutter. It stands before TeNPy's class among the bases.

    Keywords win over options, and those over saved data.
    """

    _nonlinear = ""  # the algorithm's name, if it is not linear in the state

    def __init__(
        self,
        psi: Any,
        model: Any,
        options: Any,
        *,
        method: Method | None = None,
        design: DesignName | None = None,
        rng: Seed = None,
        **kwargs: Any,
    ) -> None:
        require_finite_chain(psi)
        options = asConfig(options, type(self).__name__)
        saved = _saved(kwargs.get("resume_data") or {})
        given = {name: options[name] for name in ("method", "design", "rng") if name in options.keys()}  # noqa: SIM118
        method = method or given.get("method") or saved.get("method")
        design = design or given.get("design") or saved.get("design") or "pivotal"
        if rng is None:
            # To start a resumed stream again would repeat its draws.
            rng = saved.get("rng", given.get("rng"))
        if rng is None and options.name == "algorithm_params":
            rng = np.random.randint(2**31, size=4).tolist()  # noqa: NPY002  # a Simulation's random_seed sets it
        self._cutter = HostCutter(method, design, rng, saved.get("log"))
        if self._nonlinear:
            require_normalised(self._cutter.method, self._nonlinear)
        super().__init__(psi, model, options, **kwargs)  # type: ignore[call-arg]

    @property
    def cut_log(self) -> CutLog:
        """The account of all cuts so far."""
        return self._cutter.log

    @classmethod
    def switch_engine(cls, other_engine: Any, *, options: Any = None, **kwargs: Any) -> Any:
        """Switch as TeNPy does. The method, the log and the random stream carry over."""
        if isinstance(other_engine, RandomizedEngine):
            kwargs.setdefault("rng", other_engine._cutter.rng)  # noqa: SLF001 - of this very class
        return super().switch_engine(other_engine, options=options, **kwargs)  # type: ignore[misc]

    def get_resume_data(self, sequential_simulations: bool = False) -> Any:
        """Return TeNPy's data, with the method, the log and the random stream as text that every format can
        hold.
        """
        cutter = self._cutter
        saved = {
            "format_version": _RESUME_VERSION,
            "method": cutter.method,
            "design": cutter.design,
            "rng": cutter.rng.bit_generator.state,
            "log": dataclasses.asdict(cutter.log),
        }
        data = super().get_resume_data(sequential_simulations)  # type: ignore[misc]
        return data | {_RESUME_KEY: json.dumps(saved, default=lambda array: array.tolist())}


def _saved(resume_data: dict[str, Any]) -> dict[str, Any]:
    if _RESUME_KEY not in resume_data:
        return {}
    saved: dict[str, Any] = json.loads(resume_data[_RESUME_KEY])
    if saved["format_version"] > _RESUME_VERSION:
        raise ValueError("the resume data is from a newer randtrunc; upgrade it")
    if saved["format_version"] < _RESUME_VERSION or saved["method"] is None:
        from ..._migrations.tenpy_data import migrate_resume_data

        saved = migrate_resume_data(saved)
    kinds = (np.random.PCG64, np.random.PCG64DXSM, np.random.MT19937, np.random.Philox, np.random.SFC64)
    stream = {kind.__name__: kind for kind in kinds}[saved["rng"]["bit_generator"]]()
    stream.state = saved["rng"]
    log = log_from_dict(saved["log"])
    return saved | {"rng": stream, "log": log}
