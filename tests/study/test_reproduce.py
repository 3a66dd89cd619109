import csv
import re
import sys

import numpy as np
import pytest

import matvec_games as mg
from matvec_games.cli.main import main
from matvec_games.study.claims import reuse
from matvec_games.study.claims.families import noisy_staircases
from matvec_games.study.claims.plan import exponent_claim
from matvec_games.study.slope import slope_change

XS = [1e2, 1e3, 1e4, 1e5]


@pytest.mark.parametrize(
    ("costs", "is_floor", "verdict"),
    [
        ([x**0.6 for x in XS], False, "agrees"),
        ([x**0.7 for x in XS], False, "agrees only with a logarithm"),
        ([x**0.6 for x in XS], True, "agrees only with a logarithm"),
        (XS, False, "DISAGREES"),
        ([x**0.3 for x in XS], True, "DISAGREES"),
        ([1, 100, 10, 1000], False, "undecided"),
        ([1], False, "undecided"),
    ],
)
def test_verdicts_follow_the_measurements(costs, is_floor, verdict):
    points = [(x, [cost]) for x, cost in zip(XS, costs, strict=False)]
    assert exponent_claim("", points, 2 / 3, is_floor=is_floor).verdict == verdict


@pytest.mark.parametrize(
    ("first", "last", "is_floor", "verdict"),
    [(1.2, 2.4, False, "undecided"), (2.4, 1.2, False, "agrees"), (4.4, 3.2, True, "undecided")],
)
def test_a_slope_that_drifts_towards_its_bound_decides_nothing(first, last, is_floor, verdict):
    logs = np.linspace(0, 4, 9)
    costs = np.exp(first * logs + (last - first) * logs**2 / 8)
    points = [(100 * x, [cost]) for x, cost in zip(np.exp(logs), costs, strict=True)]
    assert slope_change(points).value == pytest.approx(last - first)
    assert exponent_claim("", points, 8 / 3, is_floor=is_floor).verdict == verdict


def test_a_control_that_passes_is_said_to():
    lines = {power: [(x, [x**power]) for x in XS] for power in (0.6, 0.7, 1)}
    claim = exponent_claim("", lines[0.6], 2 / 3, controls={"a": lines[0.7], "b": lines[1]})
    alike, unlike = (control.verdict_as_control for control in claim.controls)
    assert "does not tell them apart" in alike and unlike == "fails"


def test_the_noise_leaves_a_staircase_its_margin():
    ((A, eps),) = noisy_staircases(5, 5, 30)
    result = mg.solve(A, rtol=1e-6)
    assert (result.lower, result.upper) == pytest.approx((-4 * eps, -4 * eps), rel=1e-5)
    assert (A * A).sum(axis=1).max() <= 1 + 1e-12


def test_the_command_survives_ctrl_c_and_writes_its_page(tmp_path, capsys, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    command = ["reproduce", "--size=smoke", f"--out={tmp_path}"]
    with monkeypatch.context() as patch:
        patch.setattr(reuse, "games", interrupt)
        assert main(command) == 130
    assert "runs.jsonl; the same command goes on" in capsys.readouterr().err
    before = (tmp_path / "theorems.csv").read_text()
    assert main([*command, "--jobs=2"]) == 0
    assert (tmp_path / "theorems.csv").read_text() == before  # down to the seconds

    printed, page = capsys.readouterr().out, (tmp_path / "index.html").read_text()
    claims = list(csv.DictReader((tmp_path / "claims.csv").read_text().splitlines()))
    controls = list(csv.DictReader((tmp_path / "controls.csv").read_text().splitlines()))
    assert len(claims) == 19
    assert {control["claim"] for control in controls} == {claim["claim"] for claim in claims}
    assert printed.count("  control: ") == page.count("control: ") == len(controls)
    for claim in claims:
        assert re.search(f"^{claim['claim']} .* {claim['verdict']}$", printed, re.M)
        assert claim["claim"] in page
    files = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert len(files) == 15 and all((tmp_path / name).stat().st_size for name in files)


def test_it_fails_early_without_matplotlib_or_a_folder(tmp_path, capsys, monkeypatch):
    (tmp_path / "taken").touch()
    assert main(["reproduce", f"--out={tmp_path / 'taken'}"]) == 2
    assert main(["reproduce", f"--out={tmp_path / 'new'}", "--jobs=0"]) == 2
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert main(["reproduce", f"--out={tmp_path / 'new'}"]) == 2
    assert "[plot]" in capsys.readouterr().err and not (tmp_path / "new").exists()
