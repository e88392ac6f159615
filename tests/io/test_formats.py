import gzip
import io
import json
import pickle
import subprocess
import sys
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from oracles import WATER

import randtrunc as rt
from randtrunc.io import _streams as streams
from randtrunc.io import read_state

V = np.array([0.5 + 1j, -0.25, 0, 1e-3j, 2, 3])


def as_json(data):
    return lambda path: path.write_text(json.dumps(data, indent=1))


WRITERS = {
    "a.npy": lambda path: np.save(path, V),
    "big-endian.npy": lambda path: np.save(path, V.astype(">c16")),
    "column.npy": lambda path: np.save(path, np.asfortranarray(V[:, None])),
    "row.npz": lambda path: np.savez_compressed(path, V[None]),
    "a.mat": lambda path: scipy.io.savemat(path, {"psi": V, "note": "text"}, do_compression=True),
    "old.mat": lambda path: scipy.io.savemat(path, {"psi": V}, format="4"),
    "sparse.mat": lambda path: scipy.io.savemat(path, {"psi": scipy.sparse.csc_matrix(V[:, None])}),
    "ascii.mat": lambda path: np.savetxt(path, V),
    "array.mtx": lambda path: scipy.io.mmwrite(path, V[:, None], comment="a state"),
    "coordinate.mtx": lambda path: scipy.io.mmwrite(path, scipy.sparse.coo_matrix(V)),
    "a.txt.gz": lambda path: np.savetxt(path, V, header="amplitudes"),
    "strings.json": as_json([str(z) for z in V]),
    "parts.json": as_json({"real": V.real.tolist(), "imag": V.imag.tolist()}),
    "objects.json": as_json({"name": "psi", "n": 6, "state": [{"re": z.real, "im": z.imag} for z in V]}),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_state(name, tmp_path, monkeypatch):
    WRITERS[name](tmp_path / name)
    state = read_state(tmp_path / name)
    assert np.array_equal(state.values, V)
    assert rt.min_trace_distance(state, 2) == rt.min_trace_distance(V, 2)
    if name not in ("old.mat", "strings.json"):  # these two are known by their names
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO((tmp_path / name).read_bytes())))
        assert np.array_equal(read_state("-").values, V)


@pytest.mark.parametrize("name", ["a.npz", "a.mat", "a.json"])
def test_key_chooses_among_arrays(name, tmp_path, command):
    arrays, path = {"psi": [3.0, 4], "times": [1.0, 2, 3]}, tmp_path / name
    {
        "z": lambda: np.savez(path, **arrays),
        "t": lambda: scipy.io.savemat(path, arrays),
        "n": lambda: as_json(arrays)(path),
    }[name[-1]]()
    for key in (None, "phi"):
        with pytest.raises(ValueError, match=r"psi, times.*key="):
            read_state(path, key=key)
    assert json.loads(command("truncate", path, "-k", 1, "--key", "psi", "--json")[1])["fidelity"] == 0.8


def test_shapes(tmp_path):
    path = tmp_path / "a.npy"
    np.save(path, np.float32([[1, 2], [3, 4]]))
    assert (read_state(path).values.shape, read_state(path).values.dtype) == ((2, 2), np.float32)
    assert read_state(path, layout="complex").values.tolist() == [1 + 2j, 3 + 4j]
    np.save(path, np.ones((2, 2, 2), int))
    with pytest.raises(ValueError, match='layout="vector"'):
        read_state(path)
    assert read_state(path, layout="vector").values.shape == (8,)


def npy_claiming(shape):
    stream = io.BytesIO()
    np.lib.format.write_array_header_1_0(stream, {"descr": "<f8", "fortran_order": False, "shape": shape})
    return stream.getvalue() + bytes(16)


def zipped(name, content):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(name, content)
    return stream.getvalue()


def saved(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


MARKET = b"%%MatrixMarket matrix coordinate real general\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (npy_claiming((10**6, 10**6)), "limit"),
        (npy_claiming((10**8,)), "cut short"),
        (zipped("a.npy", npy_claiming((10**12,))), "limit"),
        (zipped("xl/workbook.xml", "x"), "CSV"),
        (zipped("a.npy", saved(V))[:-9], "cannot read"),
        (saved(V)[:20], "cannot read"),
        (saved(np.array([print], object)), "never unpickled"),
        (saved(np.array([1, np.nan])), "NaN"),
        (saved(np.zeros(0)), "empty"),
        (pickle.dumps(V), "never read"),
        (b"MATLAB 7.3 MAT-file", "cannot read this as HDF5"),
        (b"MATLAB 5.0".ljust(124) + b"\0\1IM" + b"\xff" * 20, "cannot read"),
        (gzip.compress(b"1\n2")[:-6], "damaged"),
        (MARKET + b"1000000000 1000000000 1\n1 1 1\n", "limit"),
        (MARKET + b"2 1 900000000\n1 1 1\n", "cut short"),
        (MARKET + b"2 1 2\n1 1 1\n2 1 1,5\n", "line 4"),
        (MARKET + b"2 1 2\n1 1 1\n7 1 1\n", "Line 4"),
        (b'{"a": [1,\n null]}', "line 2"),
        (b'{"a": [1,\n NaN]}', "line 2"),
        (b'{"a": [1,\n true]}', "line 2"),
        (b'{"a": [1,\n 2', "line 2"),
        (b'{"a": [[1, 2], [3]]}', "differ in length"),
        (b'{"a": [[1, 2], [3, 4]]}', "--layout complex"),
        (b'{"01": 1, "01": 2}', "twice"),
        (b'{"a": ' + b"[" * 100_000, "nested"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_files_are_refused(content, message, tmp_path, command):
    (tmp_path / "state").write_bytes(content)
    status, out, err = command("truncate", tmp_path / "state", "-k", 1)
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert message in err


def test_text_and_gzip_have_a_size_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(streams, "_MAX_BUFFERED_BYTES", 1000)
    for content in (b"1\n" * 600, gzip.compress(b"1\n" * 600)):
        (tmp_path / "state").write_bytes(content)
        with pytest.raises(ValueError, match="limited"):
            read_state(tmp_path / "state")


def test_a_real_pipe():
    arguments = [sys.executable, "-m", "randtrunc", "truncate", "-", "-k", "64"]
    assert (
        b"2.83e-6"
        in subprocess.run(arguments, input=WATER.read_bytes(), capture_output=True, check=True).stdout
    )


def test_sixty_qubit_labels_come_back(tmp_path, command):
    table = {"0" * 60: 0.8, "0" * 59 + "1": -0.4, "1" * 60: 0.4, "01" * 30: 0.2}
    (tmp_path / "t.csv").write_text("".join(f"{label},{value}\n" for label, value in table.items()))
    facts = json.loads(
        command("truncate", tmp_path / "t.csv", "-k", 2, "--json", "--out", tmp_path / "o.npz")[1]
    )
    assert facts["labels"] == list(table)
    assert facts["trace_distance"] == rt.min_trace_distance(list(table.values()), 2)
    with np.load(tmp_path / "o.npz") as draws:
        assert draws["labels"].tolist() == [[list(table)[i] for i in draws["indices"][0]]]
    assert "0" * 60 in command("truncate", tmp_path / "t.csv", "-k", 2)[1]


def test_schmidt_rank_of_a_labelled_table(tmp_path, command):
    (tmp_path / "bell.txt").write_text("11 1.0\n00 1.0")
    facts = json.loads(command("truncate", tmp_path / "bell.txt", "-k", 1, "--dims", 2, 2, "--json")[1])
    assert facts["trace_distance"] == pytest.approx(0.5)


def test_matlab_stores_the_axes_of_hdf5_in_reverse(tmp_path):
    matrix = np.arange(6.0).reshape(2, 3)
    with h5py.File(tmp_path / "state.mat", "w") as file:
        file["psi"] = matrix.T
        file["psi"].attrs["MATLAB_class"] = np.bytes_("double")
    assert read_state(tmp_path / "state.mat").values.tolist() == matrix.tolist()


def test_an_itensor_file_is_named_and_one_of_its_tensors_is_no_state(tmp_path):
    with h5py.File(tmp_path / "psi.h5", "w") as file:
        file.create_group("psi").attrs["type"] = np.bytes_("MPS")
        for site, size in enumerate((4, 8, 4), 1):
            file[f"psi/MPS[{site}]/storage/data"] = np.linspace(0.1, 1, size)
            file[f"psi/MPS[{site}]"].attrs["type"] = "ITensor"
    for key in (None, "psi"):
        with pytest.raises(ValueError, match="ITensor matrix product state") as refusal:
            read_state(tmp_path / "psi.h5", key=key)
        assert "key=" not in str(refusal.value)
    assert read_state(tmp_path / "psi.h5", key="psi/MPS[2]/storage/data").values.size == 8


def test_one_determinant_is_not_taken_for_a_vector_in_silence(tmp_path):
    (tmp_path / "a").write_text("1.0 2 2 2 0 0 0 0\n")
    with pytest.raises(ValueError, match="occupations"):
        read_state(tmp_path / "a")
    assert read_state(tmp_path / "a", layout="labelled").labels == ("2220000",)


def test_an_odd_line_among_occupations_is_the_one_blamed(tmp_path):
    (tmp_path / "a").write_text("3 3 1 1\n0.9 200\n-0.3 020\n0.1 ud0\n")
    with pytest.raises(ValueError, match="line 1 "):
        read_state(tmp_path / "a")


def test_a_row_of_units_does_not_replace_the_header(tmp_path):
    (tmp_path / "a").write_text("bitstring,re,im\n,a.u.,a.u.\n00,0.9,0\n01,0.3,0.1\n")
    assert read_state(tmp_path / "a").values.tolist() == [0.9, 0.3 + 0.1j]
