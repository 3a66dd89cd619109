"""How long does a user wait before a solve starts: for a new process, and for a large file?"""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from matplotlib.figure import Figure
from sklearn.datasets import dump_svmlight_file, load_svmlight_file

import matvec_games as mg

from .drawing import bars, panels
from .measuring import timed
from .study import Row, Study

_DATA = "import numpy as np; X = np.random.default_rng(0).normal(size=(200, 20)); y = X[:, 0] > 0\n"
_PROGRAMS = {
    "matvec-games": "import matvec_games as mg; mg.max_margin(X, y)",
    "scikit-learn": "from sklearn.svm import LinearSVC; LinearSVC().fit(X, y)",
}


def _process(library: str, patience: float) -> Row:
    start = partial(subprocess.run, [sys.executable, "-c", _DATA + _PROGRAMS[library]], check=True)
    start()  # fills numba's cache
    return {"seconds": timed(start, patience)[1]}


def _read(library: str, path: Path, megabytes: float, patience: float) -> Row:
    if not path.exists():
        X = sp.random_array((int(410 * megabytes), 10_000), density=0.01, format="csr", rng=0)
        dump_svmlight_file(X, np.arange(X.shape[0]) % 2, str(path))
    ours = partial(mg.io.read, path)
    read = ours if library == "matvec-games" else partial(load_svmlight_file, str(path))
    return {"seconds": timed(read, patience)[1], "file MB": path.stat().st_size / 1e6}


def run(study: Study) -> Figure:
    patience, most = study.pick((0.01, 0.1), (3, 20), (10, 100))
    with tempfile.TemporaryDirectory() as folder:
        for library in _PROGRAMS:
            study.measure(partial(_process, library, patience), case="new process", library=library)
            for size in (most / 10, most):
                read = partial(_read, library, Path(folder, f"{size}.svm"), size, patience)
                study.measure(read, case=f"svmlight, {size:g} MB", library=library)
    figure, (ax,) = panels(1, size=(6, 2.8))
    bars(ax, study.rows, "case", "seconds", "seconds", by="library")
    return figure
