"""`matvec-games predict`."""

import argparse
import csv
import sys
from dataclasses import replace
from typing import Any

import numpy as np

from ..io import Dataset, FileError, Model
from ..io.labels import is_unknown, label_key
from ..io.model import matching_order
from ..study.tables import inert
from .arguments import add_command, add_file_flags, load
from .output import Exit, tell

_EXAMPLES = """\
  matvec-games predict model.npz test.csv > labels.txt
  matvec-games predict logistic.npz test.csv --probabilities"""


def register(commands: Any) -> None:
    parser = add_command(commands, "predict", "print a model's label for each sample", _EXAMPLES)
    parser.add_argument("model", metavar="MODEL", help="a file from `fit --model`")
    parser.add_argument("file", metavar="FILE", help="samples, with or without labels")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--scores", action="store_true", help="follow each label by its scores, after tabs")
    add("--probabilities", action="store_true", help="or by each class's, after --loss logistic")
    parser.add_argument(
        "--csv", action="store_true", help="print CSV that is safe in a spreadsheet"
    )
    add_file_flags(parser, labels=True)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> Exit:
    model = Model.load(arguments.model)
    dataset = load(
        arguments,
        labelled=None,
        width=model.n_features,
        usually_ignored=model.ignored,
        names=tuple(model.feature_names.tolist()),
        usual_label_column=int(model.label_column),
        index_base=None if model.index_base < 0 else int(model.index_base),
    )
    codes, scores = model.classify(_aligned(arguments.file, dataset, model))
    classes, headings = model.classes.tolist(), []
    if arguments.probabilities:
        scores, headings = model.probabilities(scores), [f"probability {c}" for c in classes]
        tell(f"the probabilities are those of {', '.join(classes)}")
    elif arguments.scores:
        headings = ["score"] if scores.shape[1] == 1 else [f"score {c}" for c in classes]
    rows = [
        [classes[code], *(f"{score:.9g}" for score in row)]
        for code, row in zip(codes.tolist(), scores[:, : len(headings)].tolist(), strict=True)
    ]
    if arguments.csv:
        # Every cell is quoted, since a spreadsheet may also split at semicolons.
        writer = csv.writer(sys.stdout, lineterminator="\n", quoting=csv.QUOTE_ALL)
        writer.writerows(map(inert, row) for row in [["label", *headings], *rows])
    else:
        print("\n".join(map("\t".join, rows)))
    if dataset.labels:
        code = {label_key(label): number for number, label in enumerate(model.classes.tolist())}
        known = {
            label: code.get(label_key(label), -1)
            for label in set(dataset.labels)
            if not is_unknown(label)
        }
        if max(known.values()) < 0:
            tell("no value in the label column is a class of the model, so there is no accuracy")
            return Exit.SOLVED
        truth = np.array([known.get(label, np.nan) for label in dataset.labels])
        right, labelled = int(np.sum(codes == truth)), int(np.isfinite(truth).sum())
        tell(f"accuracy {right / labelled:.4f} ({right} of {labelled})")
        if unseen := sorted(label for label, number in known.items() if number < 0):
            tell(f"the model has no class {', '.join(unseen[:5])}; those rows count as wrong")
    return Exit.SOLVED


def _aligned(path: str, dataset: Dataset, model: Model) -> Dataset:
    """The samples with the model's columns, in the model's order."""
    X, width, names = dataset.X, model.n_features, model.feature_names.tolist()
    if dataset.index_base is not None:
        if X.shape[1] > width:
            effect = "count only in the distances" if model.kernel == "rbf" else "have weight 0"
            tell(f"features beyond the model's {width} {effect}")
        return dataset
    if X.shape[1] != width:
        raise FileError(path, f"has {X.shape[1]} features, but the model needs {width}")
    given = dataset.feature_names
    if not (names and given) or names == given:
        return dataset
    order = matching_order(names, given) or list(range(width))
    if guesses := [
        f"{given[i]!r} for {name!r}"
        for name, i in zip(names, order, strict=True)
        if given[i] != name
    ]:
        taken = ", ".join(guesses[:5])
        tell(f"the header's names differ from the training file's; in order, it takes {taken}")
    return replace(dataset, X=X[:, order], feature_names=names)
