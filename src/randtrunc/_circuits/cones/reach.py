"""Drop the unitary gates that cannot change what is measured."""

from collections.abc import Mapping, Sequence

from ..programs.gates import Gate, diagonal_sites

# What an observable, taken backwards in time, does on one site. Elsewhere it is the identity.
DIAGONAL = 1
GENERAL = 2


def within_light_cone(
    stages: Sequence[Sequence[Gate]], measured: Sequence[Mapping[int, int]], dims: Sequence[int]
) -> tuple[list[list[Gate]], list[int]]:
    """The gates that matter for what is `measured` after each stage, and the sites that do."""
    reach = [0] * len(dims)
    kept_stages = []
    for gates, now in zip(reversed(stages), reversed(measured), strict=True):
        for site, kind in now.items():
            reach[site] = max(reach[site], kind)
        kept = []
        for gate, diagonal in zip(reversed(gates), reversed(diagonal_sites(gates, dims)), strict=True):
            # It commutes with the observable if it meets only identities, or diagonals where it is one too.
            if any(reach[site] > is_diagonal for site, is_diagonal in zip(gate.sites, diagonal, strict=True)):
                kept.append(gate)
                for site, is_diagonal in zip(gate.sites, diagonal, strict=True):
                    kind = DIAGONAL if is_diagonal else GENERAL
                    reach[site] = max(reach[site], kind)
        kept_stages.append(kept[::-1])
    return kept_stages[::-1], [site for site, kind in enumerate(reach) if kind]
