import csv
import sys

import matplotlib.pyplot as plt
import pytest

import matvec_games as mg
from tests.referee import Box, separable

A = separable()


def test_a_race_counts_each_method_and_makes_a_table(tmp_path):
    box = Box(A)
    race = mg.race(box, {"=mine": mg.Subspace(directions=8), "prox": "mirror-prox"}, eps=1e-2)
    assert sum(row["matvecs"] for row in race.rows) == box.count
    assert [line.split()[:2] for line in str(race).splitlines()[1:]] == [
        ["=mine", "solved"],
        ["prox", "solved"],
    ]
    race.to_csv(tmp_path / "race.csv")
    rows = list(csv.DictReader((tmp_path / "race.csv").read_text().splitlines()))
    assert [row["method"] for row in rows] == ["'=mine", "prox"]
    assert float(rows[1]["gap"]) == race.results["prox"].gap


def test_a_race_refuses_before_any_product():
    box = Box(A)
    with pytest.raises(TypeError, match="read_rows"):
        mg.race(box, ["subspace", "coordinate"])
    assert box.count == 0


def test_plots_draw_the_history_in_each_methods_colour():
    race = mg.race(Box(A), eps=1e-2)
    together = mg.plot_history(race)
    alone = mg.plot_history(race.results["mirror-prox"], "seconds")
    labels = [*list(race.results)[:-1], "ball-fmm (adaptive sketch)"]
    assert [text.get_text() for text in together.get_legend().texts] == labels
    assert set(labels) <= {text.get_text().strip() for text in together.texts}
    assert labels[-1] in str(race) and race.rows[-1]["method"] == "ball-fmm"
    assert together.lines[0].get_xdata()[-1] == race.rows[0]["matvecs"]
    assert len({line.get_color() for line in together.lines}) == 5
    assert together.lines[3].get_color() == alone.lines[0].get_color()
    mg.plot_history({r"$\nothing$": race.results["subspace"]}).figure.canvas.draw()
    plt.close("all")


def test_the_old_modules_still_import():
    from matvec_games.compare import Race, race
    from matvec_games.plot import colour, plot_history

    assert (race, plot_history) == (mg.race, mg.plot_history)
    assert Race({}).rows == [] and colour("subspace").startswith("#")


def test_without_matplotlib_plotting_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"pip install"):
        mg.plot_history(mg.solve(A))
