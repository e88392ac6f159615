"""The layers, the public surface, and what an import loads."""

import ast
import dataclasses
import importlib
import importlib.util
import inspect
import os
import re
import subprocess
import sys

import pytest
from oracles import ROOT, WATER

SOURCE = ROOT / "src" / "randtrunc"
PUBLIC = [
    "",
    *(f".{name}" for name in ("sampling", "mixed", "mps", "montecarlo", "prepare", "io", "states", "plot")),
]
PUBLIC += [f".integrations.{name}" for name in ("quimb", "tenpy", "qiskit")]
EXTRAS = {"matplotlib", "cvxpy", "quimb", "tenpy", "qiskit", "distributed", "dask", "h5py"}


ARCHITECTURE = (ROOT / "docs" / "contributing.md").read_text("utf-8")


def imports():
    """The folders of each importing file, those of the module that it imports, and the names."""
    for file in SOURCE.glob("*/**/*.py"):
        folders = file.relative_to(SOURCE).parts[:-1]
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                relative = "." * node.level + (node.module or "")
                module = importlib.util.resolve_name(relative, ".".join(["rt", *folders]))
                names = [alias.name for alias in node.names]
                yield file, folders, [*module.split("."), names[0]][1:], names


def test_imports_follow_the_documented_layers():
    rows = re.findall(r"(?m)^\| (`.*?) \|", ARCHITECTURE.partition("## Layers")[2].partition("\n## ")[0])
    level = {folder: i for i, row in enumerate(rows) for folder in re.findall(r"\w+", row)}
    for file, folders, target, _ in imports():
        if {folders[0], target[0]} & {"_migrations", "typing"}:
            continue
        if target[0] == "integrations" and len(folders) > 1:
            assert target[1] in (folders[1], "_hosts"), file
        elif target[0] not in (folders[0], "__version__"):
            assert level[target[0]] < level[folders[0]], file


def test_imports_within_prepare_run_one_way():
    parts = re.findall(r"`(_\w+)`", re.search("Within `prepare`.*", ARCHITECTURE)[0])
    for file, folders, target, _ in imports():
        if len(folders) > 1 and folders[0] == target[0] == "prepare":
            assert target[1] in parts[: parts.index(folders[1]) + 1], file


def test_no_two_modules_share_a_name():
    names = [file.stem.lstrip("_") for file in SOURCE.rglob("*.py") if not file.stem.startswith("__")]
    assert [name for name in set(names) if names.count(name) > 1] == []


def test_old_formats_are_imported_only_on_use():
    for file in SOURCE.rglob("*.py"):
        for node in ast.parse(file.read_text("utf-8")).body:
            assert not (isinstance(node, ast.ImportFrom) and "_migrations" in (node.module or "")), file


def definitions():
    """The syntax tree of each function and class at the top of a module."""
    for file in SOURCE.rglob("*.py"):
        body = ast.parse(file.read_text("utf-8")).body
        yield from (node for node in body if isinstance(node, ast.FunctionDef | ast.ClassDef))


def test_a_class_s_name_means_one_thing():
    names = [node.name for node in definitions() if isinstance(node, ast.ClassDef)]
    assert [name for name in set(names) if names.count(name) > 1] == []


def test_what_other_modules_import_has_a_docstring():
    imported = {name for _, _, _, names in imports() for name in names if not name.startswith("_")}
    assert [
        node.name for node in definitions() if node.name in imported and not ast.get_docstring(node)
    ] == []


@pytest.mark.parametrize("name", PUBLIC)
def test_everything_public_is_in_the_reference(name):
    module = importlib.import_module("randtrunc" + name)
    documented = set(
        re.findall(r"\w+", " ".join(re.findall(r"`(.*?)`", (ROOT / "docs" / "api.md").read_text("utf-8"))))
    )
    visible = {
        key for key in dir(module) if not key.startswith("_") and not inspect.ismodule(getattr(module, key))
    }
    assert visible == set(module.__all__) <= documented
    for each in (getattr(module, key) for key in visible):
        assert each.__doc__
        # The engines' other members are their hosts'.
        if inspect.isclass(each) and "integrations" not in name:
            members = {*vars(each), *getattr(each, "__annotations__", ())}
            assert {member for member in members if not member.startswith("_")} <= documented


def public_callables():
    for module in (importlib.import_module("randtrunc" + name) for name in PUBLIC):
        for each in (getattr(module, key) for key in module.__all__):
            # A record's fields carry their own descriptions, and an engine's methods are its host's.
            if not (
                dataclasses.is_dataclass(each)
                or hasattr(each, "_fields")
                or each.__name__ in ("Batch", "ErrorBarWarning")
            ):
                yield each
            if inspect.isclass(each) and not each.__name__.startswith("Randomized"):
                members = (getattr(each, key) for key in vars(each) if not key.startswith("_"))
                yield from filter(inspect.isroutine, (m for m in members if callable(m)))


@pytest.mark.parametrize("function", list(public_callables()), ids=lambda function: function.__qualname__)
def test_parameters_and_results_are_documented(function):
    text, signature = inspect.getdoc(function), inspect.signature(function)
    section = re.search(r"(?s)Parameters\n-+\n(.*?)(\n\n|$)", text)
    listed = re.findall(r"\w+", " ".join(re.findall(r"(?m)^\S[^:\n]*", section[1] if section else "")))
    named = set(signature.parameters) - {"self"}
    assert named <= set(listed) if "kwargs" in named else named == set(listed)
    if not inspect.isclass(function) and signature.return_annotation is not None:
        assert "Returns\n" in text


def test_the_base_package_loads_no_extra():
    script = (
        "import sys, randtrunc as rt; assert 'numpy' not in sys.modules; "
        "rt.truncate([1, 2], 1).sample(); rt.mps, rt.mixed, rt.io, rt.states, rt.integrations; "
        "rt.prepare.batch([1, 2], 1, circuits=32).shots(99); "
        f"assert not {EXTRAS} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_works_where_numba_cannot_cache():
    script = (
        "import numba.core.caching as caching; caching.CacheImpl._locator_classes = []; "
        f"import randtrunc.cli; randtrunc.cli.main(['truncate', {str(WATER)!r}, '-k', '64'])"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "2.83e-6" in run.stdout


@pytest.mark.parametrize(
    "removal",
    [
        "[delattr(base, '_nrt') for base in cpu.CPUTargetOptions.__mro__ if '_nrt' in vars(base)]",
        "del cpu.CPUTargetOptions",
    ],
    ids=["one option", "the class of all"],
)
def test_works_if_numba_drops_its_undocumented_options(removal, tmp_path):
    script = (
        "import numba; from numba.core import cpu; numba.njit(lambda: 0)(); "
        f"{removal}; import randtrunc as rt; print(rt.truncate([1, 2], 1, method='top').inclusion)"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    run = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert run.stdout == "[0. 1.]\n", run.stderr


@pytest.mark.parametrize("is_a_terminal", [True, False])
def test_a_terminal_is_told_once_that_code_is_compiled(is_a_terminal, tmp_path):
    script = (
        f"import sys; sys.stderr.isatty = lambda: {is_a_terminal}; import randtrunc as rt; "
        "rt.truncate([1, 2], 1, method='top')"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", script]
    first = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    notice = "randtrunc: compiling for a few seconds; this happens once\n"
    assert first.stderr == (notice if is_a_terminal else "")
    if is_a_terminal:
        assert subprocess.run(command, env=environment, capture_output=True, check=True).stderr == b""


def test_no_test_file_overwrites_its_own_marks():
    for file in (ROOT / "tests").rglob("*.py"):
        assert len(re.findall(r"(?m)^pytestmark =", file.read_text("utf-8"))) <= 1, file
