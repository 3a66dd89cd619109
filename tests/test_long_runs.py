"""What a long run shows: its bar, and its last lines after Ctrl-C."""

import math
import re

import pytest

import matvec_games as mg
from matvec_games.cli.main import main
from matvec_games.run.bar import Trend, shared_bar
from matvec_games.run.result import Progress
from tests.referee import Box, separable

A = separable()


@pytest.mark.parametrize("gap", [lambda k: k**-1.5, lambda k: math.exp(-k / 100)])
def test_the_forecast_follows_a_power_law_and_linear_convergence(gap):
    trend = Trend()
    for k in range(1, 201):
        trend.add(Progress(0, gap(k), k, 0, 0, 0, 0, 0, 0, target=gap(1000)))
    assert trend.total() == pytest.approx(1000, rel=0.1)


def test_a_flat_gap_gives_no_forecast():
    trend = Trend()
    for k in range(1, 201):
        trend.add(Progress(0, 1, k, 0, 0, 0, 0, 0, 0, target=0.1))
    assert trend.total() is None


def test_the_bar_shows_the_gap_its_target_and_the_products_left(capsys):
    result = mg.solve(Box(A), 1e-6, method="mirror-prox", max_matvecs=200, progress=True)
    assert result.history[-1].target == 1e-6
    last = capsys.readouterr().err.split("\r")[-1]
    assert re.search(r"gap \S+, target 1.0e-06, about [\d,]+ left, limit 200", last)


def test_runs_can_share_one_bar(capsys):
    with shared_bar(True):
        spent = sum(mg.solve(Box(A), eps, progress=True).counts.matvecs for eps in (0.1, 0.01))
    drawn = capsys.readouterr().err
    assert drawn.count("\n") == 1
    assert drawn.split("\r")[-1].startswith(f"{spent} products")


def interrupt(now):
    if now.matvecs > 10:
        raise KeyboardInterrupt


@pytest.mark.parametrize("has_checkpoint", [False, True])
def test_ctrl_c_says_what_was_kept_and_how_to_go_on(tmp_path, has_checkpoint):
    path = tmp_path / "run.ckpt" if has_checkpoint else None
    with pytest.raises(KeyboardInterrupt) as caught:
        mg.solve(Box(A), method="mirror-prox", callback=interrupt, checkpoint=path)
    kept, advice = caught.value.__notes__
    assert f"{caught.value.result.gap:.3g}" in kept
    assert str(path or "warm_start") in advice


OPERATOR = """
import numpy as np
class A:
    shape, calls = (30, 30), 0
    def matvec(self, x):
        self.calls += 1
        if self.calls > 8:
            raise KeyboardInterrupt
        return np.arange(1, 31) * x
    rmatvec = matvec
"""


@pytest.mark.parametrize(
    ("flags", "kept", "advice"),
    [
        ([], "not saved", "--checkpoint FILE"),
        (["--save=p.npz", "--checkpoint=run.ckpt"], "saved in p.npz", "kept in run.ckpt"),
    ],
)
def test_so_does_the_command_line(tmp_path, monkeypatch, capsys, flags, kept, advice):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "impatient.py").write_text(OPERATOR)
    assert main(["solve", "--operator=impatient:A", *flags]) == 130
    lines = capsys.readouterr().err.splitlines()
    assert kept in lines[-2] and advice in lines[-1]
