"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import subprocess
import sys

import pytest
from oracles import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"```{language}\n(.*?)```(?:\n\n```text\n(.*?)```)?", page.read_text("utf-8"), re.DOTALL
    )


def without_numbers(text):
    return re.sub(r"[-\s]*\d[\d.e+-]*\s*", "#", text).strip()


@pytest.fixture
def clone(tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.stem
)
def test_python_examples(page, clone):
    if page.name == "README.md":  # it must run from any folder
        (clone / "examples").unlink()
    (clone / "page.py").write_text("\n".join(code for code, _ in blocks(page, "python")))
    run = subprocess.run([sys.executable, "page.py"], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert "Warning" not in run.stderr
    # Random draws differ between machines, so the examples assert their own numbers.
    for _, shown in blocks(page, "python"):
        assert without_numbers(shown) in without_numbers(run.stdout)


@pytest.mark.parametrize(
    ("code", "shown"),
    [(code, shown) for page in PAGES for code, shown in blocks(page, "sh") if code.startswith("randtrunc ")],
    ids=lambda text: text[10:60],
)
def test_commands(code, shown, clone, command):
    (clone / "values.csv").write_text("\n".join(["Z0", *["0.5"] * 32]))  # as a device might answer
    printed = ""
    for line in code.splitlines():
        status, out, err = command(*shlex.split(line)[1:])
        assert (status, err, bool(out)) == (0, "", True)
        printed += out
    assert printed == shown if shown else printed


@pytest.mark.parametrize(
    ("name", "expected"),
    [("state_preparation", "CNOTs  0.824"), ("sparse_hamiltonian", "1 of 66 terms")],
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
