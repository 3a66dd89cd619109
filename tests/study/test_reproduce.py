import csv
import re
import sys

import pytest

from matvec_games.cli.main import main
from matvec_games.study.claims import reuse
from matvec_games.study.claims.plan import exponent_claim

XS = [1e2, 1e3, 1e4, 1e5]


@pytest.mark.parametrize(
    ("costs", "is_floor", "verdict"),
    [
        ([x**0.7 for x in XS], False, "agrees"),
        (XS, False, "DISAGREES"),
        ([x**0.3 for x in XS], True, "DISAGREES"),
        ([1, 100, 10, 1000], False, "undecided"),
        ([1], False, "undecided"),
    ],
)
def test_verdicts_follow_the_measurements(costs, is_floor, verdict):
    points = [(x, [cost]) for x, cost in zip(XS, costs, strict=False)]
    assert exponent_claim("", points, 2 / 3, is_floor=is_floor).verdict == verdict


def test_the_command_survives_ctrl_c_and_writes_its_page(tmp_path, capsys, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    command = ["reproduce", "--size=smoke", f"--out={tmp_path}"]
    with monkeypatch.context() as patch:
        patch.setattr(reuse, "games", interrupt)
        assert main(command) == 130
    assert "runs.jsonl; the same command goes on" in capsys.readouterr().err
    before = (tmp_path / "theorems.csv").read_text()
    assert main(command) == 0
    assert (tmp_path / "theorems.csv").read_text() == before  # down to the seconds

    printed, page = capsys.readouterr().out, (tmp_path / "index.html").read_text()
    claims = list(csv.DictReader((tmp_path / "claims.csv").read_text().splitlines()))
    assert len(claims) == 10
    for claim in claims:
        assert re.search(f"^{claim['claim']} .* {claim['verdict']}$", printed, re.M)
        assert claim["claim"] in page
    files = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert len(files) == 11 and all((tmp_path / name).stat().st_size for name in files)


def test_it_fails_early_without_matplotlib_or_a_folder(tmp_path, capsys, monkeypatch):
    (tmp_path / "taken").touch()
    assert main(["reproduce", f"--out={tmp_path / 'taken'}"]) == 2
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert main(["reproduce", f"--out={tmp_path / 'new'}"]) == 2
    assert "[plot]" in capsys.readouterr().err and not (tmp_path / "new").exists()
