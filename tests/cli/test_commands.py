import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from sklearn.datasets import load_iris

import matvec_games as mg
from tests.referee import SAMPLES, published

SVM = "+1 1:5 2:1\n-1 1:3 2:1\n"
OPERATOR = """
import os, signal, numpy as np

class Game:
    shape, calls = (30, 30), 0
    def matvec(self, x):
        print("chatter")
        self.calls += 1
        if self.calls == 12:
            {}
        return np.arange(1, 31) * x
    rmatvec = matvec
"""


def write(name, text):
    Path(name).write_text(text, encoding="utf-8")
    return name


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_version_help_and_usage(run):
    assert run("--version").out == f"matvec-games {mg.__version__}\n"
    for command in ([], ["demo"], ["solve"], ["fit"], ["predict"]):
        assert "examples:" in run(*command, "--help").out
    assert run().code == run("solve").code == 2


def test_the_demo_beats_mirror_prox(run):
    done = run("demo")
    rows = [line.split() for line in done.out.splitlines() if line.endswith("solved")]
    assert (done.code, [row[0] for row in rows]) == (0, ["subspace", "mirror-prox"] * 2)
    products = [int(row[3].replace(",", "")) for row in rows]
    assert 10 * products[0] < products[1]
    assert 10 * products[2] < products[3]


def test_solve_prints_saves_and_plots(run):
    done = run("solve", write("A.csv", "3,0\n0,4\n"), "--json", "--save=p.npz", "--plot=gap.png")
    assert (done.code, done.err) == (0, "")
    assert strict(done.out)["upper"] == pytest.approx(-2.4)
    np.testing.assert_allclose(np.load("p.npz")["x"], [-0.8, -0.6])
    assert Path("gap.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("fault", "flags", "code"),
    [("pass", [], 0), ("pass", ["--max-matvecs=9"], 1), ("1 / 0", [], 3)],
)
def test_an_operator_ends_with_its_exit_code_and_the_best_pair(run, fault, flags, code):
    write(f"game{code}.py", OPERATOR.format(fault))
    done = run("solve", f"--operator=game{code}:Game", "--json", "--save=p.npz", *flags)
    assert done.code == code
    lower = -np.linalg.norm(np.arange(1, 31) * np.load("p.npz")["y"])
    assert strict(done.out)["lower"] == pytest.approx(lower)


def test_ctrl_c_prints_and_saves_and_the_checkpoint_carries_on(run):
    flags = ["solve", "--json", "--save=p.npz", "--checkpoint=run.ckpt"]
    write("hit.py", OPERATOR.format("os.kill(os.getpid(), signal.SIGINT)"))
    write("calm.py", OPERATOR.format("pass"))
    done = subprocess.run(
        [sys.executable, "-m", "matvec_games", *flags, "--operator=hit:Game"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    assert done.returncode == 130
    assert "Traceback" not in done.stderr
    assert done.stderr.count("interrupted") == 1
    assert strict(done.stdout)["lower"] == np.load("p.npz")["lower"]
    assert strict(run(*flags, "--operator=calm:Game").out)["counts"]["replayed"] >= 9


def test_ctrl_c_during_fit_leaves_a_model(run, monkeypatch):
    def interrupted(*arguments, **options):
        signal.raise_signal(signal.SIGINT)
        return mg.max_margin(*arguments, **options)

    monkeypatch.setattr("matvec_games.classify.fitting.max_margin", interrupted)
    done = run("fit", write("t.svm", SVM + "+1 1:9 2:4\n"), "--model=m.npz", "--method=subspace")
    assert (done.code, done.err.count("interrupted")) == (130, 1)
    assert len(run("predict", "m.npz", "t.svm").out.split()) == 3


@pytest.mark.parametrize("method", ["auto", "ball-fmm", "ball-svrg"])
@pytest.mark.parametrize("command", ["solve", "fit"])
def test_a_report_names_the_sketch_that_ran(run, command, method):
    words = [command, write("t.svm", SVM + "+1 1:9 2:4\n"), f"--method={method}", "--rtol=0.1"]
    sketch = mg.solve(np.diag([3.0, 4.0]), 0.1, method=method).sketch
    assert strict(run(*words, "--json").out)["sketch"] == sketch
    assert (f"{method} ({sketch} sketch)" in run(*words).out) == (method != "auto")


def test_fit_and_predict_keep_spelling_and_index_base(run):
    report = strict(run("fit", write("train", SVM), "--model=m.npz", "--json").out)
    assert (report["n_samples"], report["n_features"], report["separable"]) == (2, 2, True)
    assert (report["margin"], report["margin_bound"]) == pytest.approx((1, 1))
    done = run("predict", "m.npz", write("narrow", "1 1:4.1\n1 1:3.9\n"))
    assert (done.out, "0.5000" in done.err) == ("+1\n-1\n", True)
    assert run("predict", "m.npz", write("wide", "1:9 7:1\n2:9\n")).out == "+1\n-1\n"
    assert run("predict", "m.npz", write("table", "5,1\n")).err == ""
    run("fit", write("zero", "a 0:5 1:1\nb 0:3 1:1\n"), "--model=m.npz")
    assert run("predict", "m.npz", write("one", "1:9\n")).out == "b\n"


def test_fit_behaves_as_the_estimator(run):
    iris = load_iris()
    names = iris.target_names[iris.target]
    np.savetxt("iris.csv", np.column_stack([iris.data, names]), "%s", ",")
    report = strict(run("fit", "iris.csv", "--model=m.npz", "--json").out)
    model = mg.MaxMarginClassifier().fit(iris.data, names)
    assert [plane["margin"] for plane in report["planes"]] == pytest.approx(model.margin_)
    assert report["separable"] is False
    assert run("predict", "m.npz", "iris.csv").out.split() == model.predict(iris.data).tolist()


def test_a_lone_label_and_a_column_that_is_no_label_are_pointed_out(run):
    rows = "".join(f"{i},{'low' if i < 10 else 'high'}\n" for i in range(20))
    assert "'hig' has one sample" in run("fit", write("t", rows + "30,hig\n"), "--model=m.npz").err
    assert "no accuracy" in run("predict", "m.npz", write("u", "1,1001\n15,1002\n")).err


def test_predict_matches_columns_by_name(run):
    run("fit", write("t.csv", "kind,a,b\nx,5,1\ny,3,1\n"), "--label-column=kind", "--model=m.npz")
    done = run("predict", "m.npz", write("u.csv", "b,a,kind\n9,3,y\n0,5,x\n"))
    assert (done.out, "1.0000" in done.err) == ("y\nx\n", True)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("fit missing.csv", "missing.csv"),
        ("fit .", "directory"),
        ("fit t.svm --nu 2", "nu"),
        ("fit t.svm --rtol 0", "rtol"),
        ("fit t.svm --max-matvecs 0", "max_matvecs"),
        ("fit t.svm --model t.svm", "input"),
        ("fit t.svm --model no/m.npz", "folder"),
        ("fit t.svm --checkpoint t.svm", "checkpoint"),
        ("fit t.svm --method variance-reduced", "intercept"),
        ("fit one.csv", "one class"),
        ("solve one.csv --plot gap.bmp", "png"),
        ("solve --operator nowhere:A", "nowhere"),
        ("solve --operator math:pi", "shape"),
        ("predict t.svm t.svm", "not a model"),
    ],
)
def test_a_mistake_gets_one_line_and_changes_nothing(run, words, cause):
    write("t.svm", SVM)
    write("one.csv", "1,2\n3,2\n")
    done = run(*words.split())
    assert (done.code, done.out, done.err.count("\n")) == (2, "", 1)
    assert cause in done.err
    assert (sorted(os.listdir()), Path("t.svm").read_text()) == (["one.csv", "t.svm"], SVM)


def test_a_model_of_format_1_still_opens(run):
    done = run("predict", SAMPLES / "model-1.npz", write("t.csv", "height,width\n1,4.1\n1,3.9\n"))
    assert done.out == "+1\n-1\n"


def test_a_saved_pair_of_format_1_has_the_same_layout(run):
    run("solve", write("A.csv", "3,0\n0,4\n"), "--save=p.npz")
    for name, array in np.load(SAMPLES / "pair-1.npz").items():
        np.testing.assert_allclose(np.load("p.npz")[name], array)


@pytest.mark.parametrize(
    ("change", "word"),
    [
        ({"format_version": 4}, "newer"),
        ({"coef": [[np.nan, 1]]}, "damaged"),
        ({"classes": ["a"]}, "damaged"),
        ({"classes": np.array([{}, {}])}, "pickled"),
    ],
)
def test_a_newer_or_damaged_model_is_refused(run, change, word):
    np.savez("m.npz", **dict(np.load(SAMPLES / "model-1.npz")) | change)
    done = run("predict", "m.npz", write("t.svm", SVM))
    assert (done.code, word in done.err) == (2, True)


def test_a_failed_write_keeps_the_old_model(run, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    shutil.copy(SAMPLES / "model-1.npz", "m.npz")
    monkeypatch.setattr(os, "fsync", full)
    assert run("fit", write("t.svm", SVM), "--model=m.npz").code == 2
    assert Path("m.npz").read_bytes() == (SAMPLES / "model-1.npz").read_bytes()
    assert sorted(os.listdir()) == ["m.npz", "t.svm"]


def test_published_samples_as_columns_with_labels_apart(run):
    matrix, labels = published("files/bbc.mtx"), published("files/bbc.classes")
    report = strict(run("fit", matrix, "--transpose", "--labels", labels, "--json").out)
    assert (report["n_samples"], report["n_features"], len(report["classes"])) == (2225, 9635, 5)
    assert report["training_accuracy"] > 0.99
