"""Soft margins, kernels, payoff tables and awkward labels, through the commands and `mg.io`."""

import csv
import json
import os
import subprocess
import sys
import unicodedata
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from sklearn.datasets import dump_svmlight_file, load_wine
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

import matvec_games as mg
from tests.referee import ROOT, SAMPLES, published

X, CLASSES = load_wine(return_X_y=True)


def write(name, text):
    Path(name).write_text(text, encoding="utf-8")
    return name


def wine():
    np.savetxt("wine.csv", np.c_[X, CLASSES], "%.10g", ",")
    return "wine.csv"


@pytest.mark.parametrize(
    ("flags", "peer"),
    [
        ("--kernel rbf --gamma 0.1", SVC(C=2, gamma=0.1)),
        ("--kernel poly --degree 2 --coef0 1", SVC(C=2, kernel="poly", degree=2, coef0=1)),
        ("--kernel rbf --class-weight 0=3,2=0.5", SVC(C=2, class_weight={0: 3, 2: 0.5})),
        ("--class-weight balanced", mg.SoftMarginClassifier(2, "hinge", "balanced")),
    ],
)
def test_a_standardised_model_scores_as_a_pipeline_does(run, flags, peer):
    common = [
        "-C",
        2,
        "--loss",
        "hinge",
        "--standardise",
        "--rtol",
        1e-9,
        "--model",
        "m.npz",
        "--json",
    ]
    report = json.loads(run("fit", wine(), *common, *flags.split()).out)
    assert (
        report["objective_bound"] <= report["objective"] <= report["objective_bound"] * (1 + 1e-8)
    )
    expected = make_pipeline(StandardScaler(), peer).fit(X, CLASSES).decision_function(X)
    printed = np.loadtxt(run("predict", "m.npz", "wine.csv", "--scores").out.splitlines())
    np.testing.assert_allclose(printed[:, 1:], expected, atol=5e-3)
    model = mg.io.load_model("m.npz")
    assert model.predict(mg.io.read("wine.csv")).tolist() == [str(int(c)) for c in printed[:, 0]]


def test_sparse_data_a_hard_kernel_margin_and_a_checkpoint(run):
    dump_svmlight_file(X, CLASSES, "wine.svm")
    flags = ["--standardise", "--kernel", "rbf", "--checkpoint", "run", "--model", "m.npz"]
    assert run("fit", "wine.svm", *flags, "--max-matvecs", 2).code == 1
    assert run("fit", "wine.svm", *flags).out.count("separable  yes") == 3
    assert "accuracy 1.0000" in run("predict", "m.npz", "wine.svm").err


@pytest.mark.parametrize(
    "flags", ["--loss hinge", "-C 1 --nu 0.2", "--gamma 1", "-C 1 --class-weight 7=2", "-C -1"]
)
def test_flags_that_make_no_sense_are_refused(run, flags):
    assert run("fit", wine(), *flags.split()).code == 2


def test_the_stored_sample_of_version_2():
    model = mg.io.load_model(SAMPLES / "model-2.npz")
    assert model.predict([[0, 0], [0, 10], [1, 0], [1, 10]]).tolist() == [
        "even",
        "odd",
        "odd",
        "even",
    ]
    assert (model.kernel, model.ignored.names) == ("rbf", ("id",))


def test_ignored_columns_are_suggested_and_remembered(run):
    write(
        "t.csv", "id,x,y,label\n" + "".join(f"r{i},{i % 2},{i},{'ab'[i % 2]}\n" for i in range(8))
    )
    assert "--ignore-columns id" in run("fit", "t.csv").err
    assert run("fit", "t.csv", "--ignore-columns", "id", "--model", "m.npz").code == 0
    assert run("predict", "m.npz", write("u.csv", "id,x,y\nq,1,3\n")).out == "b\n"
    assert run("predict", "m.npz", write("v.csv", "y,x\n3,0\n")).out == "a\n"
    data = mg.io.read("t.csv", ignore_columns="id")
    assert (data.X.shape, data.feature_names, data.labels[:2]) == ((8, 2), ["x", "y"], ["a", "b"])


@pytest.mark.parametrize("other", ["Spam", "spam.", "\uff53pam"])
def test_labels_that_look_alike_are_named_with_their_lines(run, other):
    done = run("fit", write("t.csv", f"1,spam\n2,ham\n3,{other}\n1,spam\n2,ham\n3,{other}\n"))
    assert f"'spam' (line 1) and {other!r} (line 3)" in done.err


def test_unicode_forms_are_one_class_and_labels_come_out_as_they_went_in(run):
    write("t.csv", f"1,łódź\n2,{unicodedata.normalize('NFD', 'łódź')}\n5,x\n6,x\n")
    assert json.loads(run("fit", "t.csv", "--model", "m.npz", "--json").out)["classes"] == [
        "x",
        "łódź",
    ]
    command = [sys.executable, "-m", "matvec_games", "predict", "m.npz", "t.csv"]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252", "PYTHONPATH": str(ROOT)}
    assert (
        subprocess.run(command, capture_output=True, env=environment).stdout.decode().split()[0]
        == "łódź"
    )


@pytest.mark.parametrize("rows", [5, 20, 200])
def test_measurements_are_not_silently_classes(run, rows):
    assert (
        "measurements"
        in run("fit", write("t.csv", "".join(f"{i},{i * 1.37}\n" for i in range(rows)))).err
    )


def test_ordinary_files_are_read(run):
    data = mg.io.read(write("t.svm", "1 qid:-1 1: .5 2: .25\n-1 qid:-1 2:1\n"))
    np.testing.assert_array_equal(data.X.toarray(), [[0.5, 0.25], [0, 1]])
    scipy.io.mmwrite("u.mtx", sp.coo_array(np.diag([3, 4]).astype(np.uint32)))
    write("f.mtx", "%%MatrixMarket matrix coordinate float general\n2 2 2\n1 1 3\n2 2 4\n")
    for name in ("u.mtx", "f.mtx"):
        data = mg.io.read(name, labels=write("labels.txt", "# classes\n#1\n#2\n"))
        assert (data.X.toarray().tolist(), data.labels) == ([[3, 0], [0, 4]], ["#1", "#2"])


@pytest.mark.parametrize(
    ("text", "rows", "columns"),
    [
        ("3,-1,9\n-2,1,9\n", ["row 2", "row 1"], ["column 2", "column 1"]),
        ("me,l,r,far\nup,3,-1,9\ndown,-2,1,9\n", ["down", "up"], ["r", "l"]),
        (";l;r\nup;3,0;-1\ndown;-2;1\n", ["down", "up"], ["r", "l"]),
        ('"l" "r"\n"up" 3 -1\n"down" -2 1\n', ["down", "up"], ["r", "l"]),
        ("l,r\n3,-1\n-2,1\n", ["row 2", "row 1"], ["r", "l"]),
        ("up,3,-1\ndown,-2,1\n", ["down", "up"], ["column 2", "column 1"]),
        (",0,1\n0,3,-1\n1,-2,1\n", ["1", "0"], ["1", "0"]),
        ("bid,5,10\n5,3,-1\n10,-2,1\n", ["10", "5"], ["10", "5"]),
    ],
)
def test_a_payoff_table(run, text, rows, columns):
    report = json.loads(
        run(
            "solve",
            write("g.csv", text),
            "--zero-sum",
            "--json",
            "--save",
            "p.npz",
            "--plot",
            "p.png",
        ).out
    )
    assert report["value"] == pytest.approx(1 / 7)
    assert report["row_strategy"] == pytest.approx(dict(zip(rows, [4 / 7, 3 / 7], strict=True)))
    assert list(report["column_strategy"]) == columns
    assert f"0.571429  {rows[0]}" in run("solve", "g.csv", "--zero-sum").out


def test_a_damaged_payoff_is_named(run):
    done = run("solve", write("g.csv", "me,l,r\nup,3,-1\ndown,oops,1\n"), "--zero-sum")
    assert (done.code, "line 3" in done.err, "'oops'" in done.err) == (2, True, True)


def test_a_published_tournament(run):
    report = json.loads(run("solve", published("files/rrps_bots.csv"), "--zero-sum", "--json").out)
    assert report["value"] == pytest.approx(0.33425158, abs=1e-3)


def test_a_row_of_totals_is_pointed_out(run):
    done = run(
        "solve", write("g.csv", "me,,l,r,\nup,,3,-1,\ndown,,-2,1,\nTotal,,1,0,\n"), "--zero-sum"
    )
    assert (done.code, "'Total' is taken for a strategy" in done.err) == (0, True)


@pytest.mark.parametrize(
    "text", ["1/0,1\n1,0", "3,-l\n-2,1\n4,0", "3,-1\nx2,1", "3O,1,2\n3,4,0\n1,0,5", "5%,8%\n9%,2%"]
)
def test_a_damaged_payoff_is_not_taken_for_a_name(run, text):
    assert run("solve", write("g.csv", text), "--zero-sum").code == 2


def test_one_renamed_column_does_not_undo_the_matching(run):
    run("fit", write("t.csv", "a,b,c,k\n1,0,0,x\n0,0,1,y\n"), "--model", "m.npz")
    done = run("predict", "m.npz", write("u.csv", "c,B,a\n0,0,1\n"))
    assert (done.out, "'B' for 'b'" in done.err) == ("x\n", True)


def test_probabilities_and_the_stored_sample_of_version_3(run):
    write("t.csv", "x,kind\n-1,a\n1,b\n")
    run("fit", "t.csv", "-C", 1, "--loss", "logistic", "--model", "m.npz")
    for path in ("m.npz", SAMPLES / "model-3.npz"):  # the plane solves w = 2 / (1 + exp(w))
        label, *chances = run("predict", path, "t.csv", "--probabilities").out.split()[:3]
        assert (label, [round(float(p), 4) for p in chances]) == ("a", [0.6626, 0.3374])
        assert mg.io.load_model(path).predict_proba([[0]])[0] == pytest.approx([0.5, 0.5])
    run("fit", "t.csv", "-C", 1, "--model", "m.npz")
    done = run("predict", "m.npz", "t.csv", "--probabilities")
    assert (done.code, done.out, "--loss logistic" in done.err) == (2, "", True)


@pytest.mark.parametrize("label", ["=1+1", "@SUM(A1)", "+A1", "-1+A1", "=A1;=B1", '="a,b"'])
def test_predicted_csv_holds_no_formula(run, label):
    quoted = label.replace('"', '""')
    write("t.csv", f'x,kind\n-1,"{quoted}"\n1,-1\n')
    run("fit", "t.csv", "-C", 1, "--loss", "logistic", "--model", "m.npz")
    assert run("predict", "m.npz", "t.csv").out == f"{label}\n-1\n"
    for flags, width in (([], 1), (["--scores"], 2), (["--probabilities"], 3)):
        rows = list(csv.reader(run("predict", "m.npz", "t.csv", "--csv", *flags).out.splitlines()))
        assert [row[0] for row in rows] == ["label", f"'{label}", "-1"]
        assert {len(row) for row in rows} == {width}
        assert all(abs(float(cell)) < 1 for row in rows[1:] for cell in row[1:])


def test_nothing_needs_standard_error(run, monkeypatch):
    write("t.csv", "x,kind\n-1,a\n1,b\n")
    monkeypatch.setattr("sys.stderr", None)
    assert mg.solve([[1.0]], progress=True).status == "solved"
    assert (
        mg.SoftMarginClassifier(progress=True).fit([[0], [1], [2]], [0, 1, 2]).status_ == "solved"
    )
    assert run("fit", "t.csv", "--model", "m.npz").code == 0
    assert run("predict", "m.npz", "t.csv").out == "a\nb\n"
