"""Run the manual's worked examples, print their output, and keep the pictures that they draw."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from reporting import FIGURES

for page in ("concepts", "prepare", "qiskit", "mps"):
    text = (FIGURES.parent / f"{page}.md").read_text("utf-8")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "matplotlibrc").write_text(
            "figure.figsize: 6.4, 3.4\nfigure.constrained_layout.use: True\n"
        )
        code = re.search(r"(?s)```python\n(.*?)```", text)[1]
        print(f"{page}:", flush=True)
        subprocess.run(
            [sys.executable, "-c", code], cwd=folder, env=os.environ | {"MPLBACKEND": "Agg"}, check=True
        )
        for picture in Path(folder).glob("*.png"):
            shutil.copy(picture, FIGURES)
