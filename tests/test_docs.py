"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import subprocess
import sys
from decimal import Decimal

import pytest
from oracles import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = re.compile(r"-?\d+(?:\.\d+)?(?:e[+-]?\d+)?")
MARKS = dict.fromkeys(("chemistry", "prepare", "mps", "integrations"), pytest.mark.long)
MARKS["qiskit"] = pytest.mark.longest
ANNOUNCED_WARNINGS = {"mps": 1}
WIDEST_EXAMPLE = 88


def blocks(page, language):
    return re.findall(
        rf"```{language}\n(.*?)```(?:\n\n```text\n(.*?)```)?", page.read_text("utf-8"), re.DOTALL
    )


def numbers_agree(shown, printed):
    """Draws differ a little between machines: allow 30 units of the last digit shown, but at most 10%."""
    unit = 10.0 ** Decimal(shown).as_tuple().exponent
    tolerance = max(unit, min(30 * unit, 0.1 * abs(float(shown))))
    is_a_count = shown.isdigit() and int(shown) < 10
    return abs(float(shown) - float(printed)) <= (0 if is_a_count else 1.001 * tolerance)


def lines_agree(shown, printed):
    if NUMBER.sub("#", shown).split() != NUMBER.sub("#", printed).split():
        return False
    return all(map(numbers_agree, NUMBER.findall(shown), NUMBER.findall(printed)))


@pytest.mark.parametrize(
    ("shown", "printed", "agree"),
    [
        ("top 0.0117", "top  0.0121", True),
        ("top 0.0117", "top 0.0140", False),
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
    assert run.stderr.count("Warning") == ANNOUNCED_WARNINGS.get(page.stem, 0), run.stderr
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
