"""The work and the report of `randtrunc truncate`."""

import heapq
import json
from typing import Any

import click
import numpy as np

from .._base.archive import require_replaceable, write_archive
from .._base.checks import seed_from
from .._base.memory import require_memory
from .._base.messages import counted, printable
from .._base.names import DesignName, Method
from .._base.types import Array
from .._paper import Ensemble, SchmidtEnsemble, smallest_k, truncate
from .._paper.magnitudes import solve_vector
from .._paper.schmidt import decompose
from .._paper.solve import Solution
from .._paper.vector import cut_of
from ..io import read_state
from ._reports import scientific

DRAWS_FORMAT_VERSION = 1
_LABELS_SHOWN = 10


def run(
    *,
    file: str,
    k: int | None,
    error: float,
    method: Method,
    design: DesignName,
    dims: tuple[int, int] | None,
    samples: int | None,
    seed: int | None,
    out: str | None,
    plot: str | None,
    as_json: bool,
    **hints: Any,
) -> None:
    """Read the state, truncate it, write the draws and the plot if they are wanted, and print the report."""
    if out:
        require_replaceable(out, "draws", "delete it first")
    if plot:
        from . import _figure
    contents = read_state(file, **hints)
    state, labels = (contents.to_dense(), None) if dims else (contents.values, contents.labels)
    parts = decompose(state, dims) if dims or state.ndim > 1 else None
    values = state if parts is None else parts.values
    k = k or smallest_k(values, error, method=method)
    schmidt = None if parts is None else SchmidtEnsemble(parts, k, method=method, design=design)
    ensemble = truncate(values, k, method=method, design=design) if schmidt is None else schmidt.spectrum
    shape = None if parts is None else [parts.left.shape[0], parts.right.shape[1]]
    facts = _facts(ensemble) | {"dims": shape, "read": contents.description}
    if labels is not None:
        facts |= {"labels": labels, "inclusion": ensemble.inclusion.tolist()}

    if out:
        samples = samples or 1
        seed = seed_from(seed)
        facts |= {"samples": samples, "seed": seed, "out": out}
        if schmidt is None:
            indices, drawn = ensemble.sample_sparse(samples, seed)
            arrays = {"indices": indices, "values": drawn}
            if labels is not None:
                arrays["labels"] = np.array(labels)[indices]
        else:
            arrays = _factors(schmidt, samples, seed)
        described: dict[str, Any] = {
            "shape": state.shape,
            "seed": str(seed),
            "k": min(k, values.size),
            "method": method,
            "design": design,
        }
        write_archive(out, "draws", DRAWS_FORMAT_VERSION, {}, **described | arrays)
    if plot:
        axes = _figure.new_axes(3)
        _figure.plot.regions(values, k, method=method, axes=axes[:2])
        _figure.plot.error_curves(values, ax=axes[2]).axvline(k, color="grey", linestyle=":")
        _figure.save(axes[0], plot)
    click.echo(json.dumps(facts) if as_json else _report(file, facts))


def _facts(ensemble: Ensemble) -> dict[str, Any]:
    kept, sampled, dropped = map(len, ensemble.regions)
    vector, own, _ = cut_of(ensemble)

    def solved_by(*methods: Method) -> Solution:
        return own if own.method in methods else solve_vector(vector, ensemble.k, methods[0])[0]

    top = solved_by("top")
    return {
        "k": ensemble.k,
        "trace_distance": solved_by("trace").optimum,
        "robustness": solved_by("robustness", "unbiased").optimum,
        "fidelity": top.fidelity,
        "top_trace_distance": top.optimum,
        "method": ensemble.method,
        "design": ensemble.design,
        "trace_distance_bound": ensemble.trace_distance_bound,
        "norm_growth": ensemble.norm_growth,
        "entries": ensemble.inclusion.size,
        "nonzeros": top.nonzeros,
        "kept": kept,
        "sampled": sampled,
        "dropped": ensemble.inclusion.size - kept - sampled,
        "dropped_nonzeros": dropped,
    }


def _factors(ensemble: SchmidtEnsemble, samples: int, seed: int) -> dict[str, Array]:
    rng = np.random.default_rng(seed)
    draws = [ensemble.sample_factors(rng)]
    require_memory(2 * samples * sum(part.nbytes for part in draws[0]), f"{samples} draws", "lower --samples")
    draws += [ensemble.sample_factors(rng) for _ in range(samples - 1)]
    return dict(zip(("U", "s", "Vh"), map(np.stack, zip(*draws, strict=True)), strict=True))


def _report(file: str, facts: dict[str, Any]) -> str:
    if facts["dims"] is None:
        what = counted(facts["entries"], "amplitude")
    else:
        what = counted(facts["entries"], "Schmidt value") + " of a {} x {} state".format(*facts["dims"])
    plain = facts["top_trace_distance"]
    best = facts["trace_distance"]
    gain = ""
    if best:
        decimals = 0 if plain >= 100 * best else 2
        gain = f"  ({plain / best:.{decimals}f} times closer)"
    drawn = min(facts["k"], facts["nonzeros"]) - facts["kept"]
    lines = [
        f"{printable(file)}: {what}, {facts['nonzeros']} nonzero, k = {facts['k']}",
        f"read {printable(facts['read'])}",
        "",
        f"trace distance, k largest   {scientific(plain)}",
        f"trace distance, optimal     {scientific(best)}{gain}",
        f"robustness                  {scientific(facts['robustness'])}",
        f"fidelity                    {facts['fidelity']:.12g}",
        "",
        f"method {facts['method']}, design {facts['design']}: "
        f"trace distance at most {scientific(facts['trace_distance_bound'])}",
        "{kept} kept, {sampled} sampled ({drawn} in each draw), {dropped_nonzeros} dropped".format(
            **facts, drawn=drawn
        ),
    ]
    if "labels" in facts:
        likeliest = heapq.nlargest(
            _LABELS_SHOWN, zip(facts["inclusion"], facts["labels"], strict=True), key=lambda row: row[0]
        )
        lines += ["", "inclusion  label", *(f"{q:<9.4g}  {printable(label)}" for q, label in likeliest)]
        if facts["entries"] > _LABELS_SHOWN:
            lines.append(f"and {facts['entries'] - _LABELS_SHOWN} more; --json lists all")
    if "out" in facts:
        draws = counted(facts["samples"], "draw")
        lines.append(f"wrote {draws} to {printable(facts['out'])} with seed {facts['seed']}")
    return "\n".join(lines)
