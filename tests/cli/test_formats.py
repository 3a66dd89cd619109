import bz2
import gzip
import io
import lzma

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from matvec_games.cli.formats import FileError, Request, read_dataset, read_labels
from sklearn.datasets import load_svmlight_file

from tests.referee import published

X = np.array([[1.5, -2, 0], [0.25, 1234.5, 3], [7, 0, -0.125], [2, 1, 1]])
LABELS = ["café", "tea", "tea", "café"]
CSV = "1.5,-2,0,café\n0.25,1234.5,3,tea\n7,0,-0.125,tea\n2,1,1,café\n"
HEADED = "a,b,c,drink\n" + CSV
SVM = "+1 1:1.5 2:-2\n-1 1:0.25 2:1234.5 3:3\n-1 1:7 3:-0.125\n+1 1:2 2:1 3:1\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("formats") / "nameless"

    def read(content, labelled=True, **flags):
        path.unlink(missing_ok=True)  # an earlier file may still be mapped
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        data = read_dataset(Request(str(path), labelled=labelled, **flags))
        return data.X.toarray() if sp.issparse(data.X) else np.array(data.X), data.labels

    return read


def saved(save, *arguments, **named):
    file = io.BytesIO()
    save(file, *arguments, **named)
    return file.getvalue()


TABLES = {
    "plain": CSV,
    "header": HEADED,
    "title": "Drinks, 2024\n\n" + HEADED,
    "padded title": "Drinks,,,\n,,,\n" + HEADED + ",,,\n",
    "title without header": "Drinks\n" + CSV,
    "comments": "# made by hand\n# a,b,c,drink\n" + CSV,
    "blank rows": "\n" + HEADED.replace("\n", "\n\n"),
    "no last newline": CSV.strip(),
    "BOM": CSV.encode("utf-8-sig"),
    "UTF-16": HEADED.encode("utf-16"),
    "UTF-16 without BOM": CSV.encode("utf-16-be"),
    "Windows-1252": CSV.encode("cp1252"),
    "two encodings": CSV[:20].encode("cp1252") + CSV[20:].encode(),
    "CRLF": HEADED.replace("\n", "\r\n"),
    "CR": HEADED.replace("\n", "\r"),
    "tabs": HEADED.replace(",", "\t"),
    "spaces": CSV.replace(",", "   "),
    "padded cells": HEADED.replace(",", " , "),
    "trailing commas": HEADED.replace("\n", ",\n"),
    "decimal commas": HEADED.replace(",", ";").replace(".", ","),
    "sep line": "sep=;\n" + HEADED.replace(",", ";"),
    "thousands": CSV.replace("1234.5", '"1,234.5"'),
    "quoted": "".join('"' + row.replace(",", '","') + '"\n' for row in HEADED.splitlines()),
    "pandas": ",0,1,2,3\n" + "".join(f"{i},{row}\n" for i, row in enumerate(CSV.splitlines())),
    "gzip": gzip.compress(CSV.encode()),
    "bz2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode("utf-16")),
    "npz": saved(np.savez, X=X, y=LABELS),
}


@pytest.mark.parametrize("name", TABLES)
def test_every_way_of_saving_a_table_reads_the_same(read, name):
    matrix, labels = read(TABLES[name])
    assert (matrix.tolist(), labels) == (X.tolist(), LABELS)


def test_another_code_page_warns_until_it_is_named(read):
    content = "1,чай\n2,кофе\n".encode("cp1251")
    with pytest.warns(UserWarning, match="line 1.*--encoding"):
        read(content)
    assert read(content, encoding="cp1251")[1] == ["чай", "кофе"]
    for wrong in ("ascii", "klingon", "hex"):
        with pytest.raises(FileError, match=wrong):
            read(content, encoding=wrong)


@pytest.mark.parametrize("header", ["", "tag,a,b\n"])
def test_a_label_that_starts_like_a_comment_is_kept(read, header):
    content = header + "#red,1,2\n#red,3,4\nblue,5,6\n#red,7,8\n"
    assert read(content, label_column="1")[1] == ["#red", "#red", "blue", "#red"]


@pytest.mark.parametrize("column", ["drink", "1", "first"])
def test_a_flag_names_the_label_column(read, column):
    rows = (row.rpartition(",") for row in HEADED.splitlines())
    matrix, labels = read("".join(f"{z},{a}\n" for a, _, z in rows), label_column=column)
    assert (matrix.tolist(), labels) == (X.tolist(), LABELS)


@pytest.mark.parametrize(
    "content",
    [
        SVM,
        "# a comment\n\n" + SVM.replace("\n", " # 9:9\r\n"),
        SVM.replace("1 1:", "1 qid:3 1:"),
        SVM.replace("1:7 3:-0.125", "3:-0.125\t1:7"),
        SVM.replace(" 1:", " 0:").replace(" 2:", " 1:").replace(" 3:", " 2:"),
        gzip.compress(SVM.encode("utf-8-sig")),
    ],
    ids=["plain", "comments", "qid", "unsorted", "from 0", "gzip"],  # gzip's bytes hold the time
)
def test_every_way_of_saving_svmlight_reads_the_same(read, content):
    matrix, labels = read(content)
    assert (matrix.tolist(), labels) == (X.tolist(), ["+1", "-1", "-1", "+1"])


SQUARE = X[:3]
MATRICES = [
    *((saved(np.save, M), M) for M in (X, X.T, X > 0, X.astype(">f4"))),
    (gzip.compress(saved(np.save, X)), X),
    (saved(np.savez_compressed, X), X),
    *(
        (saved(sp.save_npz, sp.csr_array(X).asformat(layout)), X)
        for layout in ("csr", "csc", "coo", "bsr", "dia")
    ),
    *(
        (saved(scipy.io.mmwrite, store(M)), M)
        for M in (X, SQUARE + SQUARE.T, SQUARE - SQUARE.T)
        for store in (np.array, sp.coo_array)
    ),
    (saved(scipy.io.mmwrite, sp.coo_array(X), field="pattern"), X != 0),
    (saved(np.savetxt, X, header="three columns"), X),
    (saved(np.savetxt, X[:, :1]), X[:, :1]),
    (saved(np.savetxt, X[:1], delimiter=","), X[:1]),
]


@pytest.mark.parametrize("case", range(len(MATRICES)))
def test_matrices_as_numpy_and_scipy_save_them(read, case):
    content, expected = MATRICES[case]
    np.testing.assert_array_equal(read(content, labelled=False)[0], expected)


MTX = "%%MatrixMarket matrix coordinate real general\n2 2 2\n1 1 1.5\n2 2 3\n"


@pytest.mark.parametrize(
    ("content", "line"),
    [
        (HEADED.replace("7,", "seven,"), 4),
        (HEADED.replace("7,", ","), 4),
        (HEADED.replace("7,", "NaN,"), 4),
        (HEADED.replace("7,", "1e999,"), 4),
        (HEADED.replace("7,", "1_0,"), 4),
        (HEADED.replace("7,", ""), 4),
        (HEADED.replace("7,", "7,7,"), 4),
        (HEADED.replace("-0.125,tea", "-0.125,"), 4),
        (HEADED.replace("7,", '"7,'), 4),
        ("a,b,c,label\n1,2,3,\n4,5,6,\n", 2),
        ("\x1b[0m" + MTX, 1),
        ("x\n1\nx\n1\n", 1),
        ("1,a\n#N/A,b\n3,b\n", 2),
        (CSV.replace("1.5", "x"), 1),
        (CSV.replace("1.5,", ""), 1),
        (CSV[:-8], 4),
        (CSV[:-3], 4),
        (SVM.replace("1:7", "1:x"), 3),
        (SVM.replace("1:7", "1:nan"), 3),
        (SVM.replace("1:7", "3:7"), 3),
        (SVM.replace("1:7", "-1:7"), 3),
        (SVM.replace("-1 1:7", "1:7"), 3),
        (SVM[:-2], 4),
        (SVM.replace("1:7", f"{10**15}:7"), 3),
        (MTX.replace("1.5", "1.5x"), 3),
        (MTX.replace("2 2 3", "2 3 3"), 4),
        (MTX.replace("2 2 3\n", ""), 3),
        (MTX.replace("2 2 2", f"{10**12} 2 2"), 2),
    ],
)
def test_damage_is_refused_with_the_file_and_line(read, content, line):
    with pytest.raises(FileError, match=f"nameless, line {line}:"):
        read(content, labelled="%%" not in content)


@pytest.mark.parametrize(
    ("content", "word"),
    [
        ("", "empty"),
        (gzip.compress(CSV.encode())[:-9], "truncated"),
        (saved(np.save, X)[:-1], "truncated"),
        (saved(np.savez, X=X)[:-30], "truncated"),
        (saved(np.save, X.astype(object)), "pickled"),
        (saved(np.save, X * 1j), "real"),
        (saved(np.save, X * np.nan), "NaN"),
        (saved(np.savez, data=[1], indices=[0], indptr=[0, 1], shape=[1, 10**14]), "memory"),
    ],
    ids=range(8),
)
def test_unusable_files_say_why(read, content, word):
    with pytest.raises(FileError, match=f"nameless.*{word}"):
        read(content, labelled=False)


SEEDS = [HEADED.encode(), SVM.encode(), MTX.encode(), *(content for content, _ in MATRICES)]
scraps = st.binary(max_size=9) | st.text('0123456789,;:. \t\n"#-e', max_size=9).map(str.encode)
edits = st.lists(st.tuples(st.integers(0, 1500), st.integers(0, 9), scraps), max_size=3)


@pytest.mark.filterwarnings("ignore:.*--encoding")
@settings(max_examples=1500)
@given(st.sampled_from(SEEDS[:3] * 6 + SEEDS) | scraps, edits, st.booleans())
def test_any_bytes_give_a_matrix_or_a_clear_error(tmp_path_factory, content, edits, labelled):
    for at, cut, inserted in edits:
        at %= len(content) + 1
        content = content[:at] + inserted + content[at + cut :]
    path = tmp_path_factory.getbasetemp() / "any-bytes"
    path.write_bytes(content)
    try:
        data = read_dataset(Request(str(path), labelled=labelled))
    except FileError as error:
        assert str(error).startswith(str(path))
    else:
        assert np.isfinite(data.X.data if sp.issparse(data.X) else data.X).all()
        assert not labelled or len(data.labels) == data.X.shape[0]


@pytest.mark.parametrize("content", ["b\na\n", "class\r\nb\r\n\r\na", "% note\n0 b\n1 a\n"])
def test_label_files(tmp_path, content):
    (tmp_path / "labels").write_text(content)
    assert read_labels(str(tmp_path / "labels"), 2) == ["b", "a"]


@pytest.mark.parametrize("name", ["heart_scale", "a1a_labels01", "svmguide1", "svmguide1.t"])
def test_published_svmlight_files_read_as_scikit_learn_reads_them(name):
    path = str(published(f"files/{name}"))
    data, (expected, labels) = read_dataset(Request(path, labelled=True)), load_svmlight_file(path)
    assert (expected != data.X).nnz == 0
    assert [float(label) for label in data.labels] == labels.tolist()
