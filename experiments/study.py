"""What every experiment shares: its size, its journal of finished runs, and its output."""

import json
import os
import platform
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any, Self

from matplotlib.figure import Figure
from tqdm import tqdm

import matvec_games as mg
from matvec_games.study.claims.plan import SIZES, Plan
from matvec_games.study.tables import Row, write_csv

from . import entrants

__all__ = ["SIZES", "Row", "Study"]

# Read now: starting a Dask cluster sets some of these, too late to affect this process.
_PREFIXES = ("OPENBLAS_", "OMP_", "MKL_", "NUMBA_NUM")
_ENVIRONMENT = {name: value for name, value in os.environ.items() if name.startswith(_PREFIXES)}


class Study(Plan):
    def __init__(
        self,
        name: str,
        size: str,
        out: Path,
        data: Path | None,
        methods: Iterable[str] = (),
        only: Iterable[str] = (),
    ) -> None:
        super().__init__(size, out / size / f"{name}.sweep.jsonl")
        self.name, self.data, self._selected = name, data, list(methods)
        self._only = set(only)
        self.rows: list[Row] = []
        (out / size).mkdir(parents=True, exist_ok=True)
        self._stem = out / size / name
        self._journal, self._finished = self._stem.with_suffix(".jsonl"), {}
        self._journal.touch()
        for line in self._journal.read_text(encoding="utf-8").splitlines():
            with suppress(ValueError):  # a line that a kill cut short
                key, values = json.loads(line)
                self._finished[key] = values
        self._bar = tqdm(desc=name, unit=" runs", mininterval=1 if sys.stderr.isatty() else 30)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.close()

    def methods(
        self, usual: Iterable[str], *, unless: Callable[[str], bool] = lambda _: False
    ) -> dict[str, Any]:
        """Those that --methods names, or else the usual ones and any that a plugin added."""
        added = [name for name in entrants.METHODS if name not in entrants.BUILT_IN]
        names = [name for name in self._selected or [*usual, *added] if not unless(name)]
        if not names:
            sys.exit(f"{self.name} can run none of {', '.join(self._selected)}; check --methods")
        return {name: entrants.METHODS[name] for name in names}

    def paper_methods(self) -> dict[str, mg.BallAcceleration]:
        """For the experiments that vary their settings."""
        chosen = self.methods(["ball-fmm"]).items()
        ours = {name: m for name, m in chosen if isinstance(m, mg.BallAcceleration)}
        return ours or {"ball-fmm": mg.BallAcceleration()}

    def keep(self, rows: list[Row], **labels: Any) -> None:
        """Add a sweep's rows."""
        self.rows += [labels | row | {"1/eps": 1 / row["eps"]} for row in rows]
        self._bar.update(len(rows))

    def measure(self, run: Callable[[], Row], **labels: Any) -> Row:
        """Add a row of labels and measured values. A run is made once for each set of labels."""
        key = json.dumps([mg.__version__, labels], sort_keys=True)
        if key not in self._finished:
            self._bar.set_postfix_str(" ".join(map(str, labels.values()))[:60], refresh=False)
            self._finished[key] = run()
            with self._journal.open("a", encoding="utf-8") as file:
                file.write("\n" + json.dumps([key, self._finished[key]]))
        self._bar.update()
        self.rows.append(labels | self._finished[key])
        return self.rows[-1]

    def enter(self, methods: dict[str, Callable[[], Row]], **labels: Any) -> None:
        """Measure each method on one case.

        Those that --only names are measured afresh. The others then keep their last finished run,
        from any version of the package, or are left out.
        """
        for method, run in methods.items():
            own = labels | {"method": method}
            earlier = [key for key in self._finished if json.loads(key)[1] == own]
            if method in self._only:
                self._finished = {k: v for k, v in self._finished.items() if k not in earlier}
            if method in self._only or not self._only:
                self.measure(run, **own)
            elif earlier:
                self.rows.append(own | self._finished[earlier[-1]])

    def where(self, **labels: Any) -> list[Row]:
        return [row for row in self.rows if labels.items() <= row.items()]

    def save(self, figure: Figure) -> None:
        cells = [{k: v for k, v in row.items() if not isinstance(v, list)} for row in self.rows]
        write_csv(self._stem.with_suffix(".csv"), cells)
        figure.savefig(self._stem.with_suffix(".png"), dpi=100)
        self._stem.with_suffix(".json").write_text(json.dumps(self._setting(), indent=2))
        self._bar.close()
        print(f"{self._stem}.csv, .png and .json")

    def _setting(self) -> Row:
        packages = ("numpy", "scipy", "numba", "pylops", "scikit-learn", "dask", "pyproximal")
        versions = {"matvec-games": mg.__version__, "python": platform.python_version()}
        for package in (*packages, "clarabel"):
            with suppress(metadata.PackageNotFoundError):
                versions[package] = metadata.version(package)
        return {
            "size": self.size,
            "seeds": sorted({row.get("seed", 0) for row in self.rows}),
            "versions": versions,
            "machine": {"system": platform.platform(), "cores": os.cpu_count(), "cpu": _cpu()},
            "environment": _ENVIRONMENT,
        }


def _cpu() -> str:
    with suppress(OSError, IndexError):
        return Path("/proc/cpuinfo").read_text().split("model name\t: ")[1].splitlines()[0]
    return platform.processor()
