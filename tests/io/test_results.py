"""Which row belongs to which circuit, and which column is whose shot noise."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from randtrunc.io._results import read_values

COUNT = 12
NAMES = [f"circuit_{i:04}" for i in range(COUNT)]
VALUES = np.linspace(0.9, -0.9, COUNT).round(2).tolist()
BY_NAME = sorted(range(COUNT), key=str)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("results") / "values"

    def values_in(text):
        path.write_text(text)
        return read_values(path, NAMES, {})

    return values_in


def table(header, row, order=BY_NAME):
    rows = [
        row.format(row=r, next=r + 1, i=i, v=VALUES[i], other=(i + 1) % COUNT) for r, i in enumerate(order)
    ]
    return "\n".join([header, *rows] if header else rows)


AFFIXES = st.lists(st.sampled_from(["h2", "_", "-", "run3/", "0.74", "sto-3g", "x", "v1.", "2026"])).map(
    "".join
)


@given(
    before=AFFIXES,
    after=AFFIXES,
    digits=st.sampled_from(["{i}", "{i:04}"]),
    order=st.permutations(range(COUNT)),
    header=st.sampled_from(["job", "name", "file", "what", None]),
    counter=st.sampled_from([None, "", "index", "id"]),
    is_last=st.booleans(),
)
def test_names_match_the_rows_whatever_stands_around_their_number(
    read, before, after, digits, order, header, counter, is_last
):
    columns = [(header, f"j{before}_{digits}_{after}.qasm"), ("E", "{v}")][:: -1 if is_last else 1]
    if counter is not None:
        columns.insert(0, (counter, "{row}"))
    names, cells = zip(*columns, strict=True)
    found = read(table(header and ",".join(names), ",".join(cells), order))
    assert found.values.tolist() == [[value] for value in VALUES]


def test_a_prefix_of_varying_length(read):
    rows = [f"{'a1b2c3'[: i % 6]}/h2_{i}.qasm,{VALUES[i]}" for i in BY_NAME]
    assert read("\n".join(["job,E", *rows])).values.ravel().tolist() == VALUES


@pytest.mark.parametrize(
    ("header", "row"), [("a,b,E", "h2_{i},h2_{other},{v}"), ("job,E", "h2_{i}_{other},{v}")]
)
def test_equal_claims_that_disagree_stop_the_reader(header, row, read):
    with pytest.raises(ValueError, match="both seem to number"):
        read(table(header, row))


@pytest.mark.parametrize(
    ("header", "row", "order"),
    [
        ("file,id,E", "h2_{i}.qasm,{other},{v}", BY_NAME),
        ("run,id,E", "seed_{row},{i},{v}", BY_NAME),
        ("job,E", "h2_{other}_{i},{v}", range(COUNT)),
    ],
)
def test_a_column_called_circuit_settles_a_disagreement(header, row, order, read):
    with pytest.raises(ValueError, match=r"both seem to number.*calls circuit"):
        read(table(header, row, order))
    assert read(table(f"circuit,{header}", "{i}," + row, order)).values.ravel().tolist() == VALUES


@given(order=st.permutations(range(COUNT)), first=st.integers(1, 1000))
def test_names_that_do_not_start_at_0_are_never_passed_over_in_silence(read, order, first):
    text = "\n".join(["job,E", *(f"h2_{i + first}.qasm,{VALUES[i]}" for i in order)])
    assert outcome(read, text) == (VALUES if order == sorted(order) else None)


def outcome(read, text):
    try:
        return read(text).values.ravel().tolist()
    except ValueError:
        return None


STDS = (np.arange(COUNT) / 100).tolist()


@pytest.mark.parametrize(
    "data",
    [
        {"evs": VALUES, "stds": STDS},
        {"stds": STDS, "evs": VALUES, "ensemble_standard_error": STDS, "shots": 100, "meta": {"a": 1}},
        {"evs": [[value] for value in VALUES], "stds": [[std] for std in STDS]},
        {
            "name": [f"h2_{i}" for i in BY_NAME],
            "E": [VALUES[i] for i in BY_NAME],
            "E_std": [STDS[i] for i in BY_NAME],
        },
        [{"circuit": i, "evs": VALUES[i], "stds": STDS[i]} for i in BY_NAME],
    ],
    ids=range(5),
)
def test_json_with_shot_noise(data, read):
    for indent in (None, 2):
        found = read(json.dumps(data, indent=indent))
        assert (found.values.T.tolist(), found.stds.T.tolist()) == ([VALUES], [STDS])
        assert ("ensemble_standard_error" in found.description) == ("shots" in data)


def test_json_with_several_observables_or_with_names(read):
    found = read(json.dumps({"evs": [[v, 2 * v] for v in VALUES], "stds": [[s, 3 * s] for s in STDS]}))
    assert found.values.T.tolist() == [VALUES, [2 * value for value in VALUES]]
    assert found.stds.T.tolist() == [STDS, [3 * std for std in STDS]]
    assert read(json.dumps({f"h2_{i}.qasm": VALUES[i] for i in BY_NAME})).values.T.tolist() == [VALUES]
    with pytest.raises(ValueError, match="differ in length"):
        read(json.dumps({"evs": VALUES, "stds": STDS[1:]}))


@pytest.mark.parametrize(
    "name",
    [
        "Energy Std",
        "energy_std",
        "EnergyStd",
        "ENERGY (std)",
        "energy-stderr",
        "energy_err",
        "std_energy",
        "Energy std (Ha)",
    ],
)
def test_shot_noise_finds_its_observable(name, read):
    found = read(table(f"circuit,Z0 std,energy,z0,{name}", "{i},0.5,{v},0.1,0.25"))
    assert (found.labels, found.stds[0].tolist()) == (["energy", "z0"], [0.25, 0.5])


def test_observables_whose_names_differ_only_in_case(read):
    found = read(table("x,X,X_std,x_std", "{v},{v},0.5,0.25"))
    assert found.stds[0].tolist() == [0.25, 0.5]
    with pytest.raises(ValueError, match="NAME_std"):
        read(table("x,y,z_std", "{v},{v},0.5"))
    with pytest.raises(ValueError, match="units"):
        read(table("E (Ha),E std (mHa)", "{v},0.5"))


def test_noise_for_only_some_observables(read):
    found = read(table("x,y,x_std", "{v},{v},0.5"))
    assert np.array_equal(found.stds[0], [0.5, np.nan], equal_nan=True)


HIDING_PLACES = {
    "nested": lambda order: json.dumps([{"metadata": {"circuit": i}, "Z": VALUES[i]} for i in order]),
    "deep": lambda order: json.dumps([{"job": {"tags": [2026, i]}, "Z": VALUES[i]} for i in order]),
    "beside": lambda order: json.dumps({"Z": [VALUES[i] for i in order], "info": {"order": list(order)}}),
    "records beside": lambda order: json.dumps(
        {"Z": [VALUES[i] for i in order], "pubs": [{"name": NAMES[i]} for i in order]}
    ),
    "comments": lambda order: "".join(f"# {NAMES[i]}.qasm\n{VALUES[i]}\n" for i in order),
    "bare comments": lambda order: "".join(f"# {i}\n{VALUES[i]}\n" for i in order),
    "one comment": lambda order: f"# order: {list(order)}\n" + "\n".join(str(VALUES[i]) for i in order),
    "above an index": lambda order: ",Z\n" + table(None, "# run {i}\n{row},{v}", order),
}


@pytest.mark.parametrize("place", HIDING_PLACES)
@given(order=st.permutations(range(COUNT)))
def test_rows_are_never_taken_in_order_in_silence_while_the_file_numbers_them(place, order, read):
    found = outcome(read, HIDING_PLACES[place](order))
    assert found == VALUES or (found is None and order != sorted(order))
