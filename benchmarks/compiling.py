"""What each kernel costs to compile, for the README's example on an empty cache."""

import os
import re
import tempfile
import time
from pathlib import Path

README = Path(__file__).parents[1] / "README.md"

with tempfile.TemporaryDirectory() as cache:
    os.environ["NUMBA_CACHE_DIR"] = cache  # read when Numba is imported
    from numba.core import event

    example = re.search(r"(?s)```python\n(.*?)```", README.read_text("utf-8"))[1]
    start = time.perf_counter()
    with event.install_recorder("numba:compile") as recorder:
        exec(example, {})
    whole = time.perf_counter() - start

# Numba compiles its own helpers inside ours. They are charged to the kernel that needed them.
seconds = {}
helpers = {}
open_kernels = []
last_moment = 0.0
for moment, happening in recorder.buffer:
    if open_kernels:
        seconds[open_kernels[-1]] = seconds.get(open_kernels[-1], 0.0) + moment - last_moment
    last_moment = moment
    function = happening.data["dispatcher"].py_func
    if not function.__module__.startswith("randtrunc"):
        if open_kernels and happening.is_start:
            helpers[open_kernels[-1]] = helpers.get(open_kernels[-1], 0) + 1
    elif happening.is_start:
        open_kernels.append(f"{function.__module__.removeprefix('randtrunc.')}.{function.__name__}")
    else:
        open_kernels.pop()

print("\n| kernel | seconds | helpers |\n| --- | --- | --- |")
for name in sorted(seconds, key=seconds.get, reverse=True):
    print(f"| {name} | {seconds[name]:.2f} | {helpers.get(name, 0)} |")
print(f"\ncompiling {sum(seconds.values()):.1f} s of {whole:.1f} s")
