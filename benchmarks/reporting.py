"""Parallel cases with a progress bar, Markdown tables, and figures for the manual."""

from pathlib import Path

import loky
import numpy as np
from tqdm import tqdm

FIGURES = Path(__file__).parents[1] / "docs" / "figures"


def in_parallel(function, cases, name):
    with loky.ProcessPoolExecutor(loky.cpu_count()) as pool:
        futures = [pool.submit(function, *case) for case in cases]
        return [future.result() for future in tqdm(futures, desc=name, leave=False)]


def table(title, header, rows):
    def cell(value):
        if not isinstance(value, float):
            return str(value)
        return np.format_float_scientific(value, 1, unique=False, exp_digits=1) if value else "0"

    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(cell, row)) + " |", flush=True)


def save(figure, name):
    FIGURES.mkdir(exist_ok=True)
    figure.savefig(FIGURES / f"{name}.png", dpi=100, metadata={"Software": None})


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))
