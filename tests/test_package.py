import ast
import doctest
import io
import re
import shlex
import shutil
import subprocess
import sys
from functools import partial
from importlib import import_module
from pathlib import Path

import pytest

import mixrank
from mixrank import cli
from mixrank.core import workers as progress

PACKAGE = Path(mixrank.__file__).parent
LAYERS = [
    {"cli", "r", "simulate", "datasets", "sklearn", "__init__", "__main__"},
    {"api"},
    {"reports"},
    {"results"},
    {"files"},
    {"sample"},
    {"formula"},
    {"checks"},
    {"inference"},
    {"count"},
    {"engine"},
    {"core"},
    {"errors", "_version"},
]


def depth(name):
    return next((at for at, layer in enumerate(LAYERS) if name in layer), 0)


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module


def test_imports_point_down_and_pandas_stops_at_the_sample():
    upward = set()
    for path in PACKAGE.rglob("*.py"):
        owner = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for module in imports(path):
            top, inner, *_ = f"{module}.".split(".")
            if top == "mixrank" and depth(inner) < depth(owner):
                upward.add((owner, module))
            if top == "pandas" and depth(owner) > depth("sample"):
                upward.add((owner, module))
    assert not upward


def test_every_part_of_the_package_has_its_layer():
    parts = {path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")}
    assert {part.removesuffix(".py") for part in parts} <= set().union(*LAYERS)


def test_importing_loads_no_slow_or_optional_library():
    slow = {
        "dask",
        "formulaic",
        "joblib",
        "matplotlib",
        "rdata",
        "rpy2",
        "numba",
        "scipy",
        "sklearn",
        "statsmodels",
        "tqdm",
    }
    code = "import sys; from mixrank import compare, estimate, read; print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not slow & set(run.stdout.split())


@pytest.mark.parametrize(
    "module", ["api.estimate", "api.fit_classes", "api.compare_classes", "simulate.mixtures"]
)
def test_docstring_examples(module):
    outcome = doctest.testmod(import_module(f"mixrank.{module}"))
    assert outcome.attempted > 0
    assert outcome.failed == 0


@pytest.mark.parametrize(
    ("name", "nobs", "credit"),
    [("lsat6", 1000, "Bock"), ("lsat7", 1000, "Bock"), ("mobility", 3498, "Glass")],
)
def test_datasets(name, nobs, credit):
    assert mixrank.datasets.load(name)["count"].sum() == nobs
    assert credit in mixrank.datasets.describe(name)


def test_an_unknown_dataset_lists_the_known():
    with pytest.raises(mixrank.MixRankError, match="'lsat7'"):
        mixrank.datasets.load("lsat")


@pytest.mark.parametrize(
    ("terminal", "delay", "shown"), [(True, -1, True), (False, -1, False), (True, 1e9, False)]
)
def test_progress_shows_only_for_slow_work_on_a_terminal(monkeypatch, terminal, delay, shown):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "DELAY_SECONDS", delay)
    assert list(progress.progress(range(5), 5, "splits")) == [0, 1, 2, 3, 4]
    assert ("splits" in stream.getvalue()) == shown


@pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")
def test_the_readmes_commands_print_what_it_shows(monkeypatch, capsys):
    monkeypatch.chdir(Path(__file__).parent.parent)
    readme = Path("README.md").read_text(encoding="utf-8")
    commands = re.findall(r"\.venv/bin/mixrank (.*)", readme)
    assert len(commands) == 2
    for command, shown in zip(commands, re.findall("```text\n(.*?)```", readme, re.S), strict=True):
        assert cli.main(shlex.split(command)) == 0
        assert shown in capsys.readouterr().out


@pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")
def test_the_readme_goes_from_a_file_to_a_report(tmp_path, monkeypatch):
    root = Path(__file__).parent.parent
    readme = (root / "README.md").read_text(encoding="utf-8")
    code = readme.split("```python\n")[1].split("```")[0]
    shutil.copytree(root / "vignettes" / "data", tmp_path / "vignettes" / "data")
    monkeypatch.chdir(tmp_path)
    # The table of models would take most of the time.
    monkeypatch.setattr(mixrank, "report", partial(mixrank.report, complete=False))
    exec(code, {})
    assert "odds ratio" in (tmp_path / "report.html").read_text(encoding="utf-8").lower()
