"""The manual's examples run, and its links lead somewhere."""

import math
import re
import shlex
import subprocess
import sys
from decimal import Decimal

import pytest
from oracles import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PLAIN = r"-?\d+(?:\.\d+)?(?:e[+-]?\d+)?"
NUMBER = re.compile(rf"(?P<rough>~?)(?P<value>{PLAIN})(?: \+- (?P<bar>{PLAIN}))?")
MARKS = dict.fromkeys(("chemistry", "prepare", "mps", "integrations", "qiskit"), pytest.mark.long)
WIDEST_EXAMPLE = 88


def blocks(page, language):
    return re.findall(
        rf"```{language}\n(.*?)```(?:\n\n```text\n(.*?)```)?", page.read_text("utf-8"), re.DOTALL
    )


def last_digit(number):
    """What rounding may change it by. A whole number is a count."""
    return 0 if number.isdigit() else 1.001 * 10.0 ** Decimal(number).as_tuple().exponent


def within_a_factor_of_2(shown, printed):
    a, b, slack = float(shown), float(printed), last_digit(shown)
    return a / 2 - slack <= b <= 2 * a + slack


def numbers_agree(shown, printed):
    """Another machine may draw otherwise. So a random number has an error bar, or is marked as ~rough."""
    if shown["rough"]:
        return within_a_factor_of_2(shown["value"], printed["value"])
    tolerance = last_digit(shown["value"])
    if shown["bar"]:
        if not within_a_factor_of_2(shown["bar"], printed["bar"]):
            return False
        tolerance += 3 * math.hypot(float(shown["bar"]), float(printed["bar"]))
    return abs(float(shown["value"]) - float(printed["value"])) <= tolerance


def lines_agree(shown, printed):
    def words(line):
        return re.sub(PLAIN, "#", line).split()

    if words(shown) != words(printed):
        return False
    return all(map(numbers_agree, NUMBER.finditer(shown), NUMBER.finditer(printed)))


@pytest.mark.parametrize(
    ("shown", "printed", "agree"),
    [
        ("top 0.0117", "top  0.0118", True),
        ("top 0.0117", "top 0.0121", False),
        ("top ~0.0117", "top ~0.0140", True),
        ("top ~0.0117", "top ~0.0240", False),
        ("-2.1071 +- 0.0017", "-2.1078 +- 0.0012", True),
        ("-2.1071 +- 0.0017", "-2.0980 +- 0.0017", False),
        ("-2.1071 +- 0.0017", "-2.1071 +- 0.0000", False),
        ("-2.0980 +- 0.0000", "-2.0983 +- 0.0000", False),
        ("58 amplitudes", "59 amplitudes", False),
        ("top 0.0117", "trace 0.0117", False),
        ("-75.0126 Ha", "-75.0026 Ha", False),
        ("0.6 +- 2.0e-3", "-0.6 +- 2.0e-3", False),
        ("0.6 +- 2.0e-3", "0.6 +- 2.0e-4", False),
        ("bond 4", "bond 5", False),
    ],
)
def test_false_output_is_noticed(shown, printed, agree):
    assert lines_agree(shown, printed) == agree


@pytest.fixture
def clone(tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.stem, marks=MARKS.get(page.stem, ()))
        for page in PAGES
        if blocks(page, "python")
    ],
)
def test_python_examples(page, clone):
    if page.stem == "chemistry":
        for peer in ("pyscf", "ffsim", "qiskit_aer", "qiskit_ibm_runtime"):
            pytest.importorskip(peer)
    if page.name == "README.md":  # it must run from any folder
        (clone / "examples").unlink()
    (clone / "page.py").write_text("\n".join(code for code, _ in blocks(page, "python")))
    run = subprocess.run([sys.executable, "page.py"], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert "Warning" not in run.stderr, run.stderr
    shown = "".join(text for _, text in blocks(page, "python")).splitlines()
    for line, printed in zip(shown, run.stdout.splitlines(), strict=True):
        assert lines_agree(line, printed), (line, printed)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_examples_fit_their_box(page):
    examples = "".join(code + shown for kind in ("python", "sh") for code, shown in blocks(page, kind))
    assert [line for line in examples.splitlines() if len(line) > WIDEST_EXAMPLE] == []


@pytest.mark.parametrize(
    ("code", "shown"),
    [(code, shown) for page in PAGES for code, shown in blocks(page, "sh") if code.startswith("randtrunc ")],
    ids=lambda text: text[10:60],
)
def test_commands(code, shown, clone, command):
    answers = ["0.49", "0.51", "0.52", "0.48"] * 8  # as a device might give
    (clone / "values.csv").write_text("\n".join(["Z0", *answers]))
    printed = ""
    for line in code.replace("\\\n", " ").splitlines():
        status, out, err = command(*shlex.split(line)[1:])
        assert (status, err, bool(out)) == (0, "", True)
        printed += out
    assert printed == shown if shown else printed


@pytest.mark.parametrize(
    ("name", "expected"),
    [("state_preparation", "CNOTs  0.360"), ("sparse_hamiltonian", "1 of 66 terms")],
)
def test_example_programs(name, expected):
    run = subprocess.run(
        [sys.executable, ROOT / "examples" / f"{name}.py"], capture_output=True, text=True, check=True
    )
    assert expected in run.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8"))
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]


@pytest.mark.long
def test_the_example_of_a_mitigated_molecule(capsys):
    """Its own noisy device takes two minutes, so a perfect one with fewer shots stands in."""
    for peer in ("pyscf", "ffsim", "qiskit_aer", "qiskit_ibm_runtime"):
        pytest.importorskip(peer)
    code = (ROOT / "examples" / "mitigated_molecule.py").read_text("utf-8")
    assert len(code.splitlines()) <= 25
    perfect = "SamplerV2(__import__('qiskit_aer').AerSimulator(), {'simulator': {'seed_simulator': 0}})"
    exec(code.replace("SamplerV2(device)", perfect).replace("1_600_000", "100_000"), {})
    exact, _, paired = (
        list(map(float, re.findall(PLAIN, line))) for line in capsys.readouterr().out.splitlines()
    )
    for expected, mean, bar in zip(exact, paired[::2], paired[1::2], strict=True):
        assert abs(mean - expected) < 4 * bar < 0.05


@pytest.mark.long
def test_the_headline_s_example_uses_public_names_and_its_limit_is_the_state(capsys, monkeypatch):
    """With no noise, only `top` may be off. Few shots and a small molecule keep it short."""
    for peer in ("pyscf", "ffsim", "qiskit_aer"):
        pytest.importorskip(peer)
    from examples import noisy_comparison

    assert not re.search(
        r"randtrunc\.|\._[a-z]", (ROOT / "examples" / "noisy_comparison.py").read_text("utf-8")
    )
    changes = {"EXECUTIONS": 20_000, "SIZES_OF_TOP": (1,), "MOLECULES": {"H2": ("H 0 0 0; H 0 0 1.5", 0)}}
    for name, value in (
        changes | dict.fromkeys(("CNOT_ERROR", "ONE_QUBIT_ERROR", "READOUT_ERROR"), 1e-9)
    ).items():
        monkeypatch.setattr(noisy_comparison, name, value)
    noisy_comparison.compare("H2")
    rows = [list(map(float, line.split()[-3:])) for line in capsys.readouterr().out.splitlines()]
    # The shot noise is at most 7 thousandths, and extrapolation raises it to 16.
    assert [(top > 100, paired < 48, limit < 48) for top, paired, limit in rows] == [(True, True, True)] * 3
