import csv
import itertools
import math
import shutil
import threading
import warnings

import numpy as np
import psutil
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from scipy.stats import linregress, t

import matvec_games as mg
from matvec_games.study.journal import Journal
from matvec_games.study.sweep import Sweep
from tests.referee import SAMPLES, Box


def games(sizes=(4, 6, 8)):
    made = (mg.instances.staircase(steps, stored=True) for steps in sizes)
    return [(Box(game.A.toarray()), -game.value / 4) for game in made]


def spent(ladder):
    return sum(box.count for box, _ in ladder)


class Mine:
    def __init__(self, name="mirror-prox"):
        self.inner = mg.methods.METHODS[name]

    def iterate(self, game):
        return self.inner.iterate(game)


def made_up(costs, labels=("a",), seeds=1):
    runs = itertools.product(labels, enumerate(costs), range(seeds))
    return Sweep(
        [
            {"method": label, "game": game, "eps": 10.0**-game, "seed": seed, "matvecs": cost}
            | {"status": "solved", "sketch": None}
            for label, (game, cost), seed in runs
        ]
    )


def test_every_game_meets_every_method_and_seed(capsys):
    ladder = games()
    found = mg.sweep(iter(ladder), [Mine(), "ball-fmm"], seeds=2, row_norm=1)
    assert capsys.readouterr() == ("", "")
    assert len(found.rows) == 12 and {row["status"] for row in found.rows} == {"solved"}
    assert sum(row["matvecs"] for row in found.rows) == spent(ladder)
    assert {"eps", "seed", "rounds", "work", "depth", "seconds"} <= found.rows[0].keys()
    assert found.slope("Mine", "matvecs").value == pytest.approx(1, abs=0.3)
    assert "ball-fmm (adaptive sketch)" in str(found)


def test_the_slope_is_least_squares_and_repeated_runs_do_not_narrow_it():
    costs = [3, 20, 90, 700]
    fit = linregress(np.log(10) * np.arange(4), np.log(costs))
    reach = t.ppf(0.975, 2) * fit.stderr
    for seeds in (1, 5):
        slope = made_up(costs, seeds=seeds).slope("a")
        assert slope == pytest.approx((fit.slope, fit.slope - reach, fit.slope + reach))
    assert made_up([1, 100]).slope("a") == pytest.approx((2, -math.inf, math.inf))


def test_a_game_that_a_seed_left_unsolved_is_not_fitted():
    found = made_up([1, 10, 11], seeds=2)
    found.rows[-1]["status"] = "matvec_limit"
    assert found.slope("a").value == pytest.approx(1)
    found.rows[0]["status"] = "matvec_limit"
    with pytest.raises(ValueError, match="two different eps"):
        found.slope("a")
    with pytest.raises(ValueError, match="label must be one of a"):
        found.slope("b")


def test_equal_lines_get_their_own_styles_and_labels_that_do_not_overlap():
    labels = ["mine", "ball-fmm", "Theorem 1.2", r"$\nothing$", "_private", "auto", "subspace"]
    figure = made_up([1, 10, 100], labels).plot(guide=2 / 3)
    FigureCanvasAgg(figure).draw()
    assert [len(ax.lines) for ax in figure.axes] == [5, 4]
    for ax in figure.axes:
        assert len({line.get_color() for line in ax.lines}) == len(ax.lines)
        assert len({line.get_marker() for line in ax.lines}) == len(ax.lines)
        assert (ax.lines[-1].get_ydata() < ax.lines[0].get_ydata()[[0, -1]]).all()
        boxes = [text.get_window_extent() for text in ax.texts if text.get_text()]
        assert len(boxes) == len(ax.lines)
        assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
        assert all(box.x1 <= figure.bbox.x1 for box in boxes)


def test_a_method_that_solved_nothing_is_still_shown(tmp_path):
    found = mg.sweep(games([8]), {"=slow": "mirror-prox"}, seeds=1, max_matvecs=6)
    assert "=slow: nothing solved" in found.plot().axes[0].texts[0].get_text()
    found.to_csv(tmp_path / "rows.csv")
    (row,) = csv.DictReader((tmp_path / "rows.csv").read_text().splitlines())
    assert (row["method"], row["status"]) == ("'=slow", "matvec_limit")


def test_one_bar_counts_the_runs(capsys):
    mg.sweep(games(), ["subspace"], seeds=1, progress=True)
    drawn = capsys.readouterr().err
    assert drawn.count("\n") == 1 and "run 3 of 3" in drawn


def test_an_interrupted_sweep_says_so_and_resumes(tmp_path):
    path, ladder = tmp_path / "runs.jsonl", games()

    def interrupt(_):
        if ladder[2][0].count > 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        mg.sweep(ladder, [Mine()], seeds=1, checkpoint=path, callback=interrupt)
    assert "2 of 3 runs" in caught.value.__notes__[0] and str(path) in caught.value.__notes__[1]
    with path.open("a") as file:
        file.write('\n{"key": "torn')
    again = games()
    found = mg.sweep(again, [Mine()], seeds=1, checkpoint=path)
    assert found.rows[:2] == caught.value.sweep.rows
    assert spent(again) == 3 + found.rows[2]["matvecs"]
    assert mg.sweep(games(), [Mine()], seeds=1, checkpoint=path).rows == found.rows


def test_a_changed_game_method_or_option_is_measured_again(tmp_path):
    A, eps, path = mg.instances.staircase(4, stored=True).A.toarray(), 0.03, tmp_path / "runs.jsonl"
    calls = [
        (A, Mine(), None),
        (A[::-1], Mine(), None),
        (A, Mine("smoothing"), None),
        (A, Mine(), 9),
    ]
    for matrix, method, budget in calls + calls:
        mg.sweep([(matrix, eps)], [method], seeds=1, checkpoint=path, max_matvecs=budget)
    assert len(path.read_text().splitlines()) == 1 + len(calls)


def test_a_change_below_any_products_digits_is_seen_in_a_stored_game(tmp_path):
    A, path = mg.instances.staircase(4, stored=True).A, tmp_path / "runs.jsonl"
    nudged = A.copy()
    nudged.data[0] *= 1 - 1e-12
    for matrix in [A, nudged, A.toarray(), nudged.toarray()] * 2:
        mg.sweep([(matrix, 0.03)], ["mirror-prox"], seeds=1, checkpoint=path)
    assert len(path.read_text().splitlines()) == 1 + 4


def test_changed_data_in_a_nested_cost_is_measured_again(tmp_path):
    def run(target):
        loss = mg.costs.Squares(np.full(2, target))
        for _ in range(3):
            loss = mg.costs.Stack([(2, loss)])
        options = {"loss": loss, "penalty": mg.costs.Box(0, 1), "checkpoint": tmp_path / "runs"}
        first, again = (mg.sweep([(np.eye(2), 1e-6)], ["auto"], seeds=1, **options) for _ in "12")
        assert first.rows == again.rows  # down to the seconds
        return first.rows[0]["upper"]

    assert [run(2.0), run(3.0)] == pytest.approx([1, 4], abs=1e-5)


def test_runs_that_cannot_be_described_in_full_are_never_kept(tmp_path):
    locked, path = Mine(), tmp_path / "runs.jsonl"
    locked.lock = threading.Lock()
    for _ in range(2):
        ladder = games([4])
        with pytest.warns(UserWarning, match="'locked' are not kept.*_thread.lock"):
            found = mg.sweep(ladder, {"locked": locked, "open": Mine()}, seeds=1, checkpoint=path)
    assert spent(ladder) == 1 + found.rows[0]["matvecs"]


@pytest.mark.parametrize("room", [0, 20, 100])
def test_a_full_disk_warns_once_and_the_sweep_goes_on(tmp_path, room):
    resource, path = pytest.importorskip("resource"), tmp_path / "runs.jsonl"
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.warns(RuntimeWarning, match="goes on without saving") as caught:
            found = mg.sweep(games(), [Mine()], seeds=1, checkpoint=path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert len(caught) == 1 and [row["status"] for row in found.rows] == ["solved"] * 3
    mg.sweep(games(), [Mine()], seeds=1, checkpoint=path)
    assert len(Journal(path).rows) == 3


def test_two_jobs_give_the_rows_of_one_and_keep_them_after_an_error(tmp_path):
    class Local:
        def iterate(self, game):
            warnings.warn("from a worker", stacklevel=1)
            if game.shape[1] == 9:
                raise LookupError("no such step")
            return mg.methods.METHODS["mirror-prox"].iterate(game)

    def run(sizes, **options):
        ladder = [(mg.instances.staircase(steps, stored=True).A, 0.01) for steps in sizes]
        with pytest.warns(UserWarning, match="from a worker"):
            found = mg.sweep(ladder, [Local(), "ball-svrg"], seeds=2, **options)
        return [row | {"seconds": 0} for row in found.rows]

    assert run([8, 4, 6], n_jobs=2) == run([8, 4, 6])
    with pytest.raises(LookupError, match="no such step") as caught:
        run([4, 6, 9], n_jobs=2, checkpoint=tmp_path / "runs")
    assert len(Journal(tmp_path / "runs").rows) == len(caught.value.sweep.rows) >= 7
    assert not [p for p in psutil.Process().children() if "LokyProcess" in str(p.cmdline())]


def test_format_1_still_opens_and_other_files_are_left_alone(tmp_path):
    rows = Journal(shutil.copy(SAMPLES / "sweep-1.jsonl", tmp_path)).rows
    assert [row["status"] for row in rows.values()] == ["solved"] * 2
    for text in ("my notes\n", '{"format": "matvec-games sweep", "version": 99}'):
        (tmp_path / "other").write_text(text)
        with pytest.raises(ValueError, match="cannot resume"):
            mg.sweep(games(), ["subspace"], checkpoint=tmp_path / "other")
        assert (tmp_path / "other").read_text() == text


@pytest.mark.parametrize(
    ("more_games", "methods", "options", "words"),
    [
        ([np.eye(2)], ["auto"], {}, "pair"),
        ([(np.eye(2), 0)], ["auto"], {}, "eps must be positive"),
        ([], [], {}, "methods is empty"),
        ([], ["auto", "coordinate"], {}, "read_rows"),
        ([], ["auto"], {"seeds": 0}, "seeds"),
        ([], ["auto"], {"seed": 1}, "seeds"),
        ([], ["auto"], {"rtol": 0.1}, "rtol"),
        ([], ["auto"], {"n_jobs": 0}, "n_jobs"),
        ([], ["auto"], {"n_jobs": 2, "callback": threading.Lock().acquire}, "another process"),
        ([(mg.as_oracle(np.eye(2), remember=True), 1)], ["auto"], {"n_jobs": 2}, "remembers"),
    ],
)
def test_bad_input_is_refused_before_any_product(more_games, methods, options, words):
    ladder = games([4])
    with pytest.raises((TypeError, ValueError), match=words):
        mg.sweep(ladder + more_games, methods, **options)
    assert spent(ladder) == 0
