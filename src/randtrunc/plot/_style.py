"""One colour for each method, in every figure."""

COLOURS = {
    "top": "black",
    "trace": "#0072b2",
    "robustness": "#e69f00",
    "unbiased": "#009e73",
    "signed": "#d55e00",
}
