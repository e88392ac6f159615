"""The names that options take. Free of NumPy, so that the command line can list them at once."""

from typing import Literal, get_args

Method = Literal["trace", "robustness", "unbiased", "top"]
Preparation = Literal["signed", "paired", "trace", "robustness", "top"]
DesignName = Literal["pivotal", "systematic", "maxent"]
Layout = Literal["vector", "matrix", "complex", "labelled"]
Meaning = Literal["amplitudes", "probabilities"]
Decimal = Literal["point", "comma"]
SpinOrder = Literal["blocked", "interleaved"]
Kind = Literal["sparse", "low-rank", "cheapest"]
Endian = Literal["little", "big"]

METHODS: tuple[Method, ...] = get_args(Method)
PREPARATIONS: tuple[Preparation, ...] = get_args(Preparation)
DESIGNS: tuple[DesignName, ...] = get_args(DesignName)
LAYOUTS: tuple[Layout, ...] = get_args(Layout)
MEANINGS: tuple[Meaning, ...] = get_args(Meaning)
DECIMALS: tuple[Decimal, ...] = get_args(Decimal)
SPIN_ORDERS: tuple[SpinOrder, ...] = get_args(SpinOrder)
ENDIANS: tuple[Endian, ...] = get_args(Endian)
KINDS: tuple[Kind, ...] = get_args(Kind)

# How a simulation came about. Where its runs differ, the last of theirs in this order stands for all.
RouteName = Literal["exact MPS", "state vector", "plain truncation", "samples"]
ROUTES: tuple[RouteName, ...] = get_args(RouteName)
