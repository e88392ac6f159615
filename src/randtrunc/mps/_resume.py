"""What the checkpoint of an estimate holds, and resuming from it."""

import hashlib
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.types import Array
from .._circuits.programs import Program
from ..montecarlo._result import History, Result
from ..montecarlo._store import BlockStore
from ._chains.chain import Chain
from ._chains.evolution import Settings
from ._chains.operators import Operator
from ._chains.work import Budget
from ._expectations import planner_for
from ._pilots import Prefix
from ._runs import Run

# What a checkpoint knows its problem by. Every byte that is hashed here is part of the stored format.


def fingerprint(
    settings: str, state: Chain, program: Program, operators: list[Operator], earlier_version: int | None
) -> str:
    """Return the hash by which a checkpoint knows this problem, in the present format or an earlier one."""
    if earlier_version is not None:
        from .._migrations.simulations import problem_in_version

        program, operators = problem_in_version(program, operators, earlier_version)
    positions = itertools.accumulate(map(len, program.stages))
    snapshots = list(zip(positions, program.times, strict=False))
    digest = hashlib.sha256(f"{settings} {snapshots}".encode())

    def add(label: object, array: Array) -> None:
        # Rounded, so that the last digits of another machine's LAPACK do not make it another problem.
        scale = float(np.abs(array).max()) or 1.0
        rounded = np.round(array.astype(complex) / scale, 11) + 0j
        digest.update(f"{label} {array.shape} {scale:.10e}".encode() + rounded.astype("<c16").tobytes())

    for tensor in state.tensors:
        add("tensor", tensor)
    if program.source is not None and program.source.zeroed:
        digest.update(f"reset {sorted(program.source.zeroed)}".encode())
    for gate in program.gates:
        add(gate.sites, gate.matrix)
    for index, operator in enumerate(operators):
        if operator.matrix is not None:
            add((index, operator.matrix[1]), operator.matrix[0])
            continue
        for weight, factors in operator.terms:
            digest.update(f"term {index} {weight:.11e}".encode())
            for site, matrix in factors:
                add(site, matrix)
    return digest.hexdigest()


# The runs of an estimate, as a checkpoint keeps them.

_PLAIN_FIELDS = ("log_norm_growth", "samples", "blocks", "method", "labels", "max_bond", "warnings", "route")


def notes_of(runs: Sequence[Run]) -> dict[str, Any]:
    """Return what a checkpoint needs to make the same cuts again. The keys are part of its format."""
    notes = []
    for run in runs:
        cuts = {"bond": run.settings.max_bond, "method": run.settings.method}
        notes.append({"group": run.plan.group, "strategy": run.plan.strategy, **cuts})
    return {"tasks": notes}


def has_only_plain_runs(notes: dict[str, Any]) -> bool:
    """Say whether a checkpoint with these notes holds no samples."""
    return "tasks" in notes and all(task["method"] == "top" for task in notes["tasks"])


def resume_runs(
    program: Program, state: Chain, operators: list[Operator], settings: Settings, notes: dict[str, Any]
) -> list[Run]:
    """Return the runs that a checkpoint began with. Other plans would cut elsewhere, with another bias."""
    if "tasks" not in notes:
        from .._migrations.simulations import earlier_runs

        return earlier_runs(program, state, operators, settings, notes)
    unlimited = Budget()
    saved = notes["tasks"]
    planner = planner_for(program, state, operators, "always" if len(saved) > 1 else "never", unlimited)
    runs = []
    for each in saved:
        routing, order = each["strategy"]
        plan = planner.again(each["group"], (routing, tuple(order)))
        runs.append(Run(Prefix(plan, settings.at(each["bond"], each["method"]), unlimited)))
    return runs


def keep_result(store: BlockStore, request: list[Any], result: Result) -> None:
    """Keep a result that took no samples in its checkpoint, since its one block spares none of the work."""
    mean = np.asarray(result.mean)
    arrays = {"stderr": result.stderr, "bias_bound": result.bias_bound, "real": mean.real}
    arrays |= {"imaginary": mean.imag} if np.iscomplexobj(mean) else {}
    kept: dict[str, Any] = {name: np.asarray(array).tolist() for name, array in arrays.items()}
    kept |= {name: getattr(result, name) for name in _PLAIN_FIELDS}
    store.notes["result"] = {"request": request, **kept}
    store.save(even_if_saved=True)


def kept_result(store: BlockStore, request: list[Any], times: Sequence[float]) -> Result | None:
    """Return what `keep_result` has kept for the same request, if anything."""
    kept = store.notes.get("result")
    if kept is None or kept["request"] != request:
        return None
    mean = np.array(kept["real"]) + (1j * np.array(kept["imaginary"]) if "imaginary" in kept else 0)
    stderr = np.array(kept["stderr"])
    fields = {name: kept[name] for name in _PLAIN_FIELDS}
    fields |= {name: tuple(fields[name]) for name in ("labels", "warnings")}
    return Result(
        mean=mean,
        stderr=stderr[()],
        scatter=np.zeros_like(stderr)[()],
        bias_bound=None if kept["bias_bound"] is None else np.array(kept["bias_bound"])[()],
        history=History(np.ones(1, np.intp), np.array([mean]), stderr[None]),
        times=np.array(times) if times else None,
        seed=store.seed,
        **fields,
    )
