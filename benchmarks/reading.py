"""Reading a million lines, beside np.loadtxt on the same file, or on its plain twin where it cannot."""

import timing  # isort: skip

import tempfile
from pathlib import Path

import numpy as np

import randtrunc as rt

rng = np.random.default_rng(0)
X, Y = rng.normal(size=(2, 10**6)).tolist()
BITS = rng.permutation(10**6).tolist()
COLUMN = "".join(f"{x:.18e}\n" for x in X)
COMPLEX = "".join(f" ({x:.18e}{y:+.18e}j)\n" for x, y in zip(X, Y, strict=True))
# name: our file, np.loadtxt's file if another, and its options
FILES = {
    "one column": (COLUMN, None, {}),
    "short numbers": ("".join(f"{x:.4f}\n" for x in X), None, {}),
    "comments, CRLF": ("# title\r\n" + COLUMN.replace("\n", "\r\n") + "# end\r\n", None, {}),
    "complex": (COMPLEX, None, {"dtype": complex}),
    "re, im": (
        "re,im\n" + "".join(f"{x},{y}\n" for x, y in zip(X, Y, strict=True)),
        None,
        {"delimiter": ",", "skiprows": 1},
    ),
    "pandas index": (
        ",0\n" + "".join(f"{i},{x}\n" for i, x in enumerate(X)),
        None,
        {"delimiter": ",", "skiprows": 1},
    ),
    "60-bit labels": (
        "".join(f"{b:060b},{x}\n" for b, x in zip(BITS, X, strict=True)),
        None,
        {"delimiter": ","},
    ),
    "decimal commas": ("Amplitude\n" + COLUMN.replace(".", ","), COLUMN, {}),
    "Fortran": (COLUMN.replace("e", "D"), COLUMN, {}),
    "Julia": (
        "".join(f"{x:.18e} + {abs(y):.18e}im\n" for x, y in zip(X, Y, strict=True)),
        COMPLEX,
        {"dtype": complex},
    ),
}


def row(name, ours, theirs, options):
    with tempfile.TemporaryDirectory() as folder:
        first, second = Path(folder, "ours.txt"), Path(folder, "theirs.txt")
        first.write_bytes(ours.encode())
        second.write_bytes((theirs or ours).encode())
        mine, peer = timing.race(
            lambda: rt.io.read_state(first), lambda: np.loadtxt(second, **options), repeat=3
        )
    print(f"| {name} | {mine:.2f} s | {peer:.2f} s | {mine / peer:.2f} |")


if __name__ == "__main__":
    print("| file | randtrunc | np.loadtxt | ratio |")
    for name, contents in FILES.items():
        row(name, *contents)
