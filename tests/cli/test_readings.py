"""Tables that could be read in more than one way, and files that lack something a model expects."""

import json
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from sklearn.svm import SVC

import matvec_games as mg


def write(text, name="t.txt"):
    Path(name).write_text(text, encoding="utf-8")
    return name


def value(run, text, *flags):
    done = run("solve", write(text), "--zero-sum", "--json", *flags)
    assert done.code == 0, done.err
    return json.loads(done.out)["value"]


@pytest.mark.parametrize("mark", ["\t", ",", ";", "|", ", "])
@pytest.mark.parametrize(
    "top", ["", "\tReply 1\tWait\n", "Player 1\tReply 1\tWait\n", "Reply 1\tReply 2\n"]
)
@pytest.mark.parametrize("names", [("Plan 1", "Plan 2"), ("1 up", "2 down"), ("Plan 1", "Wait")])
def test_a_strategy_may_have_a_space_and_a_number(run, mark, top, names):
    text = top + "{}\t30\t10\n{}\t20\t40\n".format(*names)
    assert value(run, text.replace("\t", mark)) == pytest.approx(25)


@pytest.mark.parametrize("mark", ["\t", ",", ";", "|"])
@pytest.mark.parametrize("names", [[], ["sensor 1", "sensor 2"]])
@pytest.mark.parametrize("labels", [["1 star", "2 stars"], ["0", "1"], ["class 1", "a;b c"]])
def test_so_may_a_label_or_a_header(run, mark, names, labels):
    rows = [[*names, "kind"]] * bool(names) + [["1", "2", labels[0]], ["3", "4", labels[1]]]
    quoted = ([f'"{cell}"' if mark in cell else cell for cell in row] for row in rows)
    data = mg.io.read(write("".join(mark.join(row) + "\n" for row in quoted)))
    assert (data.X.tolist(), data.labels, data.feature_names) == ([[1, 2], [3, 4]], labels, names)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 2\n3\t4\n5\t6\n", [[1, 2], [3, 4], [5, 6]]),
        ("Table 1\n1\t2\n3\t4\n", [[1, 2], [3, 4]]),
        ("sensor 1\n1\n2\n", [[1], [2]]),
        ("1,5 2,5 3,5\n1,0 2,0 3,0\n", [[1.5, 2.5, 3.5], [1, 2, 3]]),
        ("a\tb\n1 200\t3\n4 500\t6\n", [[1200, 3], [4500, 6]]),
        ("1 200;3,5\n4 500;6,5\n", [[1200, 3.5], [4500, 6.5]]),
        ('"3,7",2\n1,"4,5"\n', [[3.7, 2], [1, 4.5]]),
    ],
)
def test_the_only_reading_that_fits_is_taken(run, text, expected):
    assert mg.io.read(write(text), labelled=False).X.tolist() == expected


@pytest.mark.parametrize(
    ("text", "readings"),
    [
        ("1 200\t3\n4 500\t6\n", {"tab": [1200], "space": [1, 200]}),
        ("1,5 200,5\n3,5 400,6\n", {",": [1, 5200], " ": [1.5]}),
        ("5,1 star\n7,2 stars\n", {"comma": [5], "space": [5.1]}),
        ("size  kind\n1.5  1 star\n2.5  2 stars\n", {"space": [1.5, 1]}),
    ],
)
def test_two_readings_are_left_to_the_user(run, text, readings):
    done = run("fit", write(text))
    assert (done.code, "--delimiter" in done.err) == (2, True)
    for delimiter, first_row in readings.items():
        assert mg.io.read("t.txt", delimiter=delimiter).X[0].tolist() == first_row


@pytest.mark.parametrize("top", ["", "        Reply 1  Wait\n"])
def test_names_are_not_cut_where_only_spaces_divide(run, top):
    text = top + "Plan 1  30  10\nPlan 2  20  40\n"
    assert "--delimiter space" in run("solve", write(text), "--zero-sum").err
    assert value(run, text, "--delimiter", "space") == pytest.approx(2)


@pytest.mark.parametrize("mark", [",", ";", "\t"])
def test_pairs_of_payoffs_are_not_taken_for_decimals(run, mark):
    text = f'"3,7"{mark}"1,2"\n"2,5"{mark}"0,4"\n'
    assert "--decimal" in run("solve", write(text), "--zero-sum").err
    assert value(run, text, "--decimal", ",") == pytest.approx(1.2)


@pytest.mark.parametrize("text", ['"3,7"\n"1,2"\n', '"3,7",a\n"1,2",b\n'])
def test_nor_are_quoted_pairs_in_other_tables(run, text):
    assert "--decimal" in run("fit" if "a" in text else "solve", write(text)).err


@pytest.mark.parametrize(
    "text",
    [
        "1/3,-1/2\n-1/4,2/5\n",
        "1/3 -1/2\n-1/4 2/5\n",
        ";l;r\nup;1 / 3;-0,5\ndown;\u22121/4;+2/5\n",
        "l\tr\n\u2153\t-\u00bd\n1/-4\t2\u20445\n",
    ],
)
def test_payoffs_may_be_fractions(run, text):
    assert value(run, text) == pytest.approx(float(Fraction(1, 178)))


def test_where_else_a_fraction_is_a_number(run):
    assert value(run, "-1 1/2,2\u00bd\n-3,0\n") == pytest.approx(-1.5)
    report = json.loads(run("solve", write("3/2,0\n0,4/2\n"), "--json").out)
    assert report["upper"] == pytest.approx(-1.2)
    assert "may be a date" in run("fit", write("day,x,kind\n3/4,1,a\n3/5,2,b\n")).err


@pytest.mark.parametrize("kernel", ["rbf", "poly"])
def test_a_wider_svmlight_file_is_scored_as_by_libsvm(run, kernel):
    write("0 1:1\n1 2:1\n0 1:2 2:1\n1 1:-1\n", "train")
    flags = f"-C 1 --loss hinge --kernel {kernel} --gamma 0.5 --rtol 1e-10 --model m.npz"
    assert run("fit", "train", *flags.split()).code == 0
    train = [[1, 0, 0, 0], [0, 1, 0, 0], [2, 1, 0, 0], [-1, 0, 0, 0]]
    libsvm = SVC(kernel=kernel, gamma=0.5, tol=1e-10).fit(train, [0, 1, 0, 1])
    expected = libsvm.decision_function([[1, 0, 1, -0.5], [0, 1, 0, 0], [0, 0, 0, 2]])
    write("0 1:1 3:1 900:-0.5\n1 2:1\n1 900:2\n")
    printed = np.loadtxt(run("predict", "m.npz", "t.txt", "--scores").out.splitlines())
    np.testing.assert_allclose(printed[:, 1], expected, atol=1e-4)
    scores = mg.io.load_model("m.npz").decision_function(mg.io.read("t.txt"))
    np.testing.assert_allclose(scores, expected, atol=1e-4)


@pytest.fixture
def fitted(run):
    write("ID,a,b,kind\np,5,1,x\nq,3,1,y\n", "train")
    assert run("fit", "train", "--ignore-columns", "id", "--model", "m.npz").code == 0


@pytest.mark.parametrize(
    "text",
    [
        "r,5,1,?\ns,3,1,?\n",
        "id,a,b,kind\nr,5,1,NA\ns,3,1,?\n",
        "b,a,kind\n1,5,\n1,3,\n",
        "kind,a,b\n,5,1\n,3,1\n",
        "? 1:5 2:1\n? 1:3 2:1\n",
    ],
)
def test_predict_needs_no_label(run, fitted, text):
    done = run("predict", "m.npz", write(text))
    assert (done.out, done.err) == ("x\ny\n", "")
    assert run("fit", "t.txt").code == 2


def test_unknown_labels_have_no_part_in_the_accuracy(run, fitted):
    done = run("predict", "m.npz", write("0,1,2,?\n7,5,1,x\n8,3,1,x\n"))
    assert (done.out, "(1 of 2)" in done.err) == ("y\nx\ny\n", True)
    with pytest.raises(mg.io.FileError, match="line 1: the label is missing"):
        mg.io.read("t.txt")
    data = mg.io.read(write("a,b,kind\n5,1,?\n"), label_column="Kind")
    assert (data.labels, mg.io.load_model("m.npz").predict(data).tolist()) == (None, ["x"])


def test_a_column_is_named_in_any_case_unless_that_fits_two(run):
    write("Größe,id,ID,x,kind\n1,2,3,4,a\n")
    assert mg.io.read("t.txt", ignore_columns="GRÖSSE,ID").feature_names == ["id", "x"]
    assert "several columns" in run("fit", "t.txt", "--ignore-columns", "Id").err


def test_the_command_drops_a_class_without_weight_and_refuses_an_infinite_c(run):
    write("1,a\n2,a\n5,b\n6,b\n9,c\n10,c\n")
    assert run("fit", "t.txt", "-C", 9, "--class-weight", "b=0", "--model", "m.npz").code == 0
    assert run("predict", "m.npz", "t.txt").out.split() == list("aaaccc")
    assert "MaxMarginClassifier" in run("fit", "t.txt", "-C", "inf").err
