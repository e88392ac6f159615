"""The file of a stored MPS."""

import dataclasses

from ..._base.archive import read_archive, require_replaceable, write_archive
from ..._base.files import PathLike
from ..._base.types import Array
from ..._ensembles.cutter import CutLog, log_from_dict
from .chain import Chain

FORMAT_VERSION = 2
_KIND = "matrix product state"


def write_chain(path: PathLike, chain: Chain, log: CutLog, overwrite: bool) -> None:
    """Write a chain and its log atomically.

    The norm is kept apart as a logarithm, since it may be past the range of a float.
    """
    if not overwrite:
        require_replaceable(path, _KIND)
    fields = dataclasses.asdict(log).items()
    stored_log = {name: value.tolist() if hasattr(value, "tolist") else value for name, value in fields}
    header = {"sites": len(chain.tensors), "log_norm": chain.log_norm, "cut_log": stored_log}
    tensors = {f"tensor_{site}": tensor for site, tensor in enumerate(chain.tensors)}
    write_archive(path, _KIND, FORMAT_VERSION, header, **tensors)


def read_chain(path: PathLike) -> tuple[list[Array], float, CutLog]:
    """Return the tensors, the logarithm of the norm, and the log of cuts in a file."""
    header, arrays, _ = read_archive(path, _KIND, FORMAT_VERSION)
    try:
        tensors = [arrays[f"tensor_{site}"] for site in range(header["sites"])]
        return tensors, float(header["log_norm"]), log_from_dict(header["cut_log"])
    except (KeyError, TypeError) as error:
        raise ValueError(f"{path} is damaged; save the state again") from error
