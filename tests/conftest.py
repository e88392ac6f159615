import gc
import math
import os
import uuid

# Small matrices run fastest on one thread, and the test processes share the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("RAYON_NUM_THREADS", "1")
os.environ.setdefault("QISKIT_PARALLEL", "FALSE")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import settings

from randtrunc.cli import main
from randtrunc.mps._plans import Planner

# Numba's compiler and Qiskit's circuits make many objects, so frequent collections are slow.
gc.set_threshold(100_000)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=150)
settings.load_profile("seeded")


@pytest.fixture
def command(capsys):
    """Run the command line in this process; gives (status, standard output, standard error)."""

    def run(*arguments):
        try:
            main([str(argument) for argument in arguments])
            status = 0
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def on_chains(monkeypatch):
    """With no bond named, a test's few qubits would otherwise be a state vector."""
    monkeypatch.setattr(Planner, "state_vector_entries", lambda *_: math.inf)


@pytest.fixture
def no_checkpoint(monkeypatch):
    """Hundreds of runs on a mock device would spend half their time on checkpoints."""
    monkeypatch.setattr("randtrunc.prepare._devices.run.default_path", lambda _: None)


@pytest.fixture(autouse=True)
def data_folder(monkeypatch, tmp_path_factory):
    """A run on a device keeps its checkpoint here, and not in the user's own folder."""
    folder = tmp_path_factory.getbasetemp() / f"data-{uuid.uuid4().hex}"
    monkeypatch.setenv("XDG_DATA_HOME", str(folder))
    return folder / "randtrunc" / "checkpoints"
