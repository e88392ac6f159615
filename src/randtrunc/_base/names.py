"""The method and design names. Free of NumPy, so that the command line can list them at once."""

from typing import Literal, get_args

Method = Literal["trace", "robustness", "unbiased", "top"]
DesignName = Literal["pivotal", "systematic", "maxent"]

METHODS: tuple[Method, ...] = get_args(Method)
DESIGNS: tuple[DesignName, ...] = get_args(DesignName)
