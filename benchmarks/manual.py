"""Run the manual's examples, write their output into the pages, and keep the pictures that they draw."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from reporting import FIGURES

from randtrunc.plot._truncations import COLOURS

ROOT = FIGURES.parent.parent
EXAMPLE = re.compile(r"(?s)(```python\n(.*?)```)(?:\n\n```text\n.*?```)?")
END_OF_EXAMPLE = "\f"
# The methods that a page plots, in their order, so that each has its own colour in every figure.
PLOTTED = {"prepare": ("top", "signed"), "qiskit": ("top", "trace"), "mps": ("top", "unbiased")}


def style(methods):
    colours = [COLOURS[method].removeprefix("#") for method in methods]
    return (
        "figure.figsize: 6.4, 3.4\nfigure.constrained_layout.use: True\nerrorbar.capsize: 3\n"
        f"axes.prop_cycle: cycler('color', {colours})\n"
    )


def outputs_of(page):
    examples = [match[2] for match in EXAMPLE.finditer(page.read_text("utf-8"))]
    code = f"if __name__ == '__main__':\n    print(end={END_OF_EXAMPLE!r})\n".join(examples)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "examples").symlink_to(ROOT / "examples")
        Path(folder, "matplotlibrc").write_text(style(PLOTTED.get(page.stem, COLOURS)))
        Path(folder, "page.py").write_text(code)
        environment = os.environ | {"MPLBACKEND": "Agg"}
        printed = subprocess.check_output([sys.executable, "page.py"], cwd=folder, env=environment, text=True)
        if page.stem in PLOTTED:
            for picture in Path(folder).glob("*.png"):
                shutil.copy(picture, FIGURES)
    return printed.split(END_OF_EXAMPLE)


def refresh(page):
    outputs = iter(outputs_of(page))

    def with_output(match):
        output = next(outputs)
        print(output, end="", flush=True)
        return f"{match[1]}\n\n```text\n{output}```" if output else match[1]

    page.write_text(EXAMPLE.sub(with_output, page.read_text("utf-8")), "utf-8")


for page in [ROOT / "README.md", *sorted(FIGURES.parent.glob("*.md"))]:
    is_wanted = page.stem in (sys.argv[1:] or [page.stem])
    if is_wanted and EXAMPLE.search(page.read_text("utf-8")):
        print(f"{page.stem}:", flush=True)
        refresh(page)
