import os
import pickle
import pkgutil
import re
import shutil
import subprocess
import sys
from graphlib import TopologicalSorter

import grimp
import pytest
from sklearn.base import clone

import matvec_games as mg
from tests.referee import ROOT, SAMPLES

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def python(code, **options):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def assert_just_below(text, value):
    assert value - 1e-13 < float(text) <= value


def test_no_files_import_each_other_in_a_circle():
    """Imports inside functions and under TYPE_CHECKING count too."""
    graph = grimp.build_graph("matvec_games", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    TopologicalSorter(imports).prepare()


def test_importing_is_light_and_compiles_nothing():
    code = """
import gc, sys, numba, matvec_games
kernels = [o for o in gc.get_objects() if type(o) is numba.core.registry.CPUDispatcher]
print(sum(len(kernel.signatures) for kernel in kernels), len(kernels) > 0)
print({"pylops", "sklearn", "dask", "matplotlib"} & set(sys.modules))
"""
    assert python(code).split() == ["0", "True", "set()"]


def test_it_works_where_no_folder_can_hold_a_cache(tmp_path):
    copy = tmp_path / "matvec_games"
    shutil.copytree(ROOT / copy.name, copy, ignore=shutil.ignore_patterns("__pycache__"))
    for package in copy.rglob("__init__.py"):
        package.with_name("__pycache__").touch()  # blocks root too, as permissions would not
    environment = os.environ | {"HOME": os.devnull, "XDG_CACHE_HOME": os.devnull}
    environment.pop("NUMBA_CACHE_DIR", None)
    code = (
        "import matvec_games as m; print(m.solve([[3, 4]], method='smoothing').lower, m.__file__)"
    )
    lower, source = python(code, cwd=tmp_path, env=environment).split(maxsplit=1)
    assert source == str(copy / "__init__.py")
    assert_just_below(lower, -5)


SOLVE = "import matvec_games as m; print(m.solve([[3, 4]], method='smoothing').lower)"


def test_the_cache_is_outside_the_package_and_may_be_damaged(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": str(ROOT)}
    assert_just_below(python(SOLVE, env=environment), -5)
    kept = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert kept
    for number, path in enumerate(kept):
        path.write_bytes(path.read_bytes()[: number % 2 * 200])
    assert_just_below(python(SOLVE, env=environment), -5)


def test_a_change_to_any_file_gets_a_new_cache(tmp_path):
    copy = tmp_path / "matvec_games"
    shutil.copytree(ROOT / copy.name, copy, ignore=shutil.ignore_patterns("__pycache__"))
    code = "from matvec_games._kernel_cache import _folder; print(_folder())"
    before = python(code, cwd=tmp_path)
    with (copy / "_types.py").open("a") as without_kernels:
        without_kernels.write("CONSTANT = 1\n")
    assert python(code, cwd=tmp_path) != before


def test_compiling_does_not_use_up_the_time_limit(tmp_path):
    code = "import matvec_games as m; print(m.solve([[3, 4], [1, 2]], time_limit=0.5).status)"
    assert python(code, cwd=ROOT, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}) == "solved"


def test_it_runs_without_the_compiler():
    code = """
import numpy as np, matvec_games as m
from tests.referee import Box, separable
A, labels = separable(160, 6), np.arange(160) % 2
runs = [m.solve(A), m.solve(Box(A), method="subspace"), m.solve(A, method="coordinate")]
runs += [m.solve_zero_sum(A), m.soft_margin(A, labels).result]
curved = m.SoftMarginClassifier(kernel="rbf", rtol=0.1).fit(A, labels)
print(*{curved.status_, *(run.status for run in runs)})
"""
    assert python(code, cwd=ROOT, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}) == "solved"


def test_the_pickles_of_version_0_1_open_whole():
    kept = pickle.loads((SAMPLES / "pickles-0.1.pkl").read_bytes())
    X, labels = kept["X"], kept["labels"]
    assert kept["result"].scores == pytest.approx(X @ kept["result"].x)
    assert str(kept["result"]).startswith("solved") and not kept["result"].history[0].proved
    assert mg.solve(X, warm_start=kept["result"]).status == "solved"
    assert kept["plane"].margin == pytest.approx(mg.max_margin(X, labels).margin, rel=1e-4)
    assert kept["estimator"].decision_function(X) == pytest.approx(kept["scores"])
    assert clone(kept["estimator"]).fit(X, labels).score(X, labels) == 1
    for method in kept["methods"]:
        assert mg.solve(kept["oracle"], 0.1, method=method).status == "solved"


def test_the_costs_of_version_0_3_open_whole():
    kept = pickle.loads((SAMPLES / "costs-0.3.pkl").read_bytes())
    for loss, penalty, upper, method in kept["fits"]:
        result = mg.minimize(kept["A"], loss, penalty, method=method)
        assert result.status == "solved" and result.upper == pytest.approx(upper, rel=2e-4)


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [*filter(examples, PAGES)], ids=lambda page: page.name)
def test_the_examples_run_and_their_assertions_hold(page, tmp_path):
    code = "\n".join(examples(page))
    assert "assert " in code
    python(code, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(ROOT)})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


def test_the_reference_has_every_public_name():
    words = (ROOT / "docs" / "reference.md").read_text().split()
    listed = {name.rpartition(".")[2] for name in words}
    for module in (mg, mg.io, mg.methods, mg.oracles, mg.game, mg.instances, mg.ball, mg.linalg):
        assert set(module.__all__) - listed <= {"__version__", "instances", "io", "METHODS"}


def test_the_reference_shows_no_module_in_place_of_its_namesake():
    """The site reads the source without running it, and there a module hides a function."""
    paths = re.findall(r"^::: (\S+)", (ROOT / "docs" / "reference.md").read_text(), re.MULTILINE)
    for path in paths:
        named = pkgutil.resolve_name(path.replace(".", ":", 1) if path.count(".") == 1 else path)
        if named.__module__.endswith(f".{named.__name__}"):
            assert path == f"{named.__module__}.{named.__name__}"
