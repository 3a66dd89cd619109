import csv
import json
import os
import subprocess
import sys

from experiments.__main__ import NAMES
from tests.referee import ROOT
from tests.test_package import examples


def run(*words, folder):
    done = subprocess.run(
        [sys.executable, "-m", "experiments", "--size=smoke", *words],
        capture_output=True,
        text=True,
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
    )
    assert done.returncode == 0, done.stderr
    return folder / "results" / "smoke"


def rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def test_every_experiment_writes_its_table_figure_and_setting(tmp_path):
    out = run(folder=tmp_path)
    for name in NAMES:
        assert rows(out / f"{name}.csv")
        assert (out / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert json.loads((out / f"{name}.json").read_text())["versions"]["numpy"]
    assert {row["status"] for row in rows(out / "products.csv")} == {"solved"}
    assert {row["separated in time"] for row in rows(out / "resisting.csv")} == {"False"}
    (capped,) = rows(out / "memory_cap.csv")
    assert capped["status"] == "solved"
    assert capped["can load it"] == "False" or sys.platform != "linux"


def test_the_documented_plugin_joins_in_and_finished_runs_are_skipped(tmp_path):
    out = run("products", "--methods", "subspace,smoothing", folder=tmp_path)
    before = rows(out / "products.csv")
    assert {row["method"] for row in before} == {"subspace", "smoothing"}
    (plugin,) = (code for code in examples(ROOT / "docs" / "experiments.md") if "entrants" in code)
    (tmp_path / "mine.py").write_text(plugin)
    after = rows(run("products", "--plugin=mine", folder=tmp_path) / "products.csv")
    assert all(row in after for row in before)  # down to their seconds
    assert ("short memory", "sparse") in {(row["method"], row["family"]) for row in after}


def test_a_folder_of_the_users_files(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "=mine.csv").write_text("3,4,a\n3,-4,a\n-1,0,b\n")
    ours = rows(run("stored", "--data=data", folder=tmp_path) / "stored.csv")[0]
    assert (ours["case"], round(float(ours["margin"]), 6)) == ("'=mine.csv", 0.6)
