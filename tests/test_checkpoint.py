import errno
import multiprocessing
import os
import shutil
import signal
import struct
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import matvec_games as mg
from tests.referee import (
    ON_PRODUCTS,
    ON_ROWS,
    SAMPLES,
    Box,
    assert_proved,
    box_for,
    digits_game,
    separable,
)

A = separable(40, 30, shift=0.02)
EPS = 0.01


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.ckpt"


def solve(path, method="subspace", matrix=A, **options):
    box = box_for(method, matrix)
    result = mg.solve(box, method=method, checkpoint=path, **{"eps": EPS} | options)
    assert result.counts.matvecs == box.count
    assert_proved(matrix, result)
    return result


def solve_until_killed(path, method, tally, kill_at, delay):
    def count(paid, answer):
        tally.value = paid
        if paid == kill_at:
            if not delay:
                os.kill(os.getpid(), signal.SIGKILL)
            signal.signal(signal.SIGALRM, signal.SIG_DFL)  # ends the process wherever it then is
            signal.setitimer(signal.ITIMER_REAL, delay)
        return answer

    mg.solve(Box(A, count), EPS, method=method, checkpoint=path)
    time.sleep(5)


@pytest.mark.parametrize("method", ON_PRODUCTS)
def test_a_killed_run_carries_on_and_loses_at_most_ten_products(method, tmp_path):
    whole, context = solve(None, method), multiprocessing.get_context("fork")
    rng = np.random.default_rng(len(method))
    for trial in range(4):
        path, tally = tmp_path / f"{trial}.ckpt", context.RawValue("q", 0)
        moment = rng.integers(1, whole.counts.matvecs), trial % 2 * rng.uniform(1e-6, 1e-3)
        child = context.Process(target=solve_until_killed, args=(path, method, tally, *moment))
        child.start()
        child.join(60)
        assert child.exitcode in (-signal.SIGKILL, -signal.SIGALRM)
        resumed = solve(path, method)
        assert resumed.status == "solved"
        assert tally.value + resumed.counts.matvecs <= whole.counts.matvecs + 10


def test_a_file_cut_anywhere_carries_on(path):
    whole, data = solve(path), path.read_bytes()
    for size in [*range(0, 70, 3), *np.random.default_rng(0).integers(len(data), size=60)]:
        path.write_bytes(data[:size])
        resumed = solve(path)
        assert resumed.status == "solved"
        assert resumed.counts.matvecs <= whole.counts.matvecs * (1 - size / len(data)) + 10
        assert solve(path).counts.matvecs <= 4


@pytest.mark.parametrize("method", ["subspace", "mirror-prox", "restarted-fista"])
def test_a_tighter_tolerance_or_a_larger_budget_goes_on(method, path):
    options = {"method": method, "eps": 1e-3}
    whole = solve(None, **options).counts.matvecs
    runs = [
        solve(path, **options, max_matvecs=20),
        solve(path, method, eps=1e-2),
        solve(path, **options),
    ]
    assert [run.status for run in runs] == ["matvec_limit", "solved", "solved"]
    assert runs[0].counts.replayed == 0 < runs[2].counts.replayed
    assert "replayed" in str(runs[2])
    assert sum(run.counts.matvecs for run in runs) <= whole + 20


@pytest.mark.parametrize("change", [{"method": "mirror-prox"}, {"method": "ball-fmm"}, {"seed": 5}])
def test_a_replay_that_diverges_keeps_the_best_pair(path, change):
    first = solve(path, eps=1e-5)
    assert solve(path, eps=1e-12, max_matvecs=8, **change).gap <= first.gap + 1e-15


@pytest.mark.parametrize("method", ON_ROWS)
def test_methods_on_rows_keep_their_best_pair(method, path):
    first = solve(path, method, eps=0.02)
    again = solve(path, method, eps=0.02)
    assert (again.counts.row_reads, again.gap) == (0, pytest.approx(first.gap))
    assert solve(path, method, eps=0.01).gap <= 0.01


def test_a_failing_oracle_loses_one_product(path):
    whole = solve(None).counts.matvecs
    with pytest.raises(mg.OracleError):
        mg.solve(Box(A, lambda count, v: v * (np.nan if count == 20 else 1)), EPS, checkpoint=path)
    assert 20 + solve(path).counts.matvecs <= whole + 6


def assert_refused(path, matrix=A, match="checkpoint"):
    before = path.read_bytes()
    with pytest.raises(ValueError, match=match):
        solve(path, matrix=matrix)
    assert path.read_bytes() == before


@pytest.mark.parametrize("other", [A[::-1], 2 * A, A + 1e-6 * np.eye(40, 30, 29), A[1:]])
def test_another_matrix_is_refused_and_its_file_untouched(path, other):
    solve(path)
    assert_refused(path, other)


def test_other_labels_are_another_matrix(path):
    mg.max_margin(A, np.arange(40) % 2, checkpoint=path)
    with pytest.raises(ValueError, match="checkpoint"):
        mg.max_margin(A, np.arange(40) < 20, checkpoint=path)


def test_other_files_and_newer_formats_are_refused(path):
    solve(path)
    data = path.read_bytes()
    path.write_bytes(
        data.replace(b"\r\n" + struct.pack("<I", 1), b"\r\n" + struct.pack("<I", 2), 1)
    )
    assert_refused(path, match="checkpoint.*upgrade")
    path.write_text("1,2,3\n")
    assert_refused(path)
    for unusable in (path.parent, path.parent / "missing" / "run.ckpt"):
        with pytest.raises(ValueError, match="checkpoint"):
            solve(unusable)


def test_a_file_in_use_is_refused(path):
    result = solve(path, callback=lambda _: assert_refused(path, match="checkpoint.*in use"))
    assert result.status == "solved"


def test_a_full_disk_warns_and_keeps_the_solve_and_the_file(path, monkeypatch):
    write = os.write

    def filling(descriptor, data):
        if path.stat().st_size > 5000:
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(descriptor, data[:100])

    with monkeypatch.context() as patch, pytest.warns(RuntimeWarning, match="No space"):
        patch.setattr(os, "write", filling)
        assert solve(path).status == "solved"
    assert solve(path).counts.replayed > 5


def test_the_size_is_as_documented(path):
    game = digits_game()
    counts, (n, d) = solve(path, matrix=game, eps=1e-6).counts, game.shape
    assert path.stat().st_size <= 1.3 * 8 * (counts.forward * n + counts.adjoint * d)


def test_a_file_of_format_1_still_opens(path):
    shutil.copy(SAMPLES / "checkpoint-1.ckpt", path)
    resumed = solve(path, matrix=np.diag([3.0, 4, 12]), eps=1e-6)
    assert resumed.upper == pytest.approx(-12 / 26**0.5)
    assert resumed.counts.matvecs <= 4


@given(st.integers(0, 900), st.integers(0, 40), st.binary(max_size=40))
def test_any_bytes_give_a_result_or_a_clear_error(tmp_path_factory, at, cut, inserted):
    path, sample = tmp_path_factory.mktemp("bytes") / "c", SAMPLES / "checkpoint-1.ckpt"
    data = sample.read_bytes()[:at] + inserted + sample.read_bytes()[at + cut :]
    path.write_bytes(data)
    try:
        result = solve(path, matrix=np.diag([3.0, 4, 12]), eps=1e-6)
    except ValueError as error:
        assert "checkpoint" in str(error)
        assert path.read_bytes() == data
    else:
        assert result.upper == pytest.approx(-12 / 26**0.5)


LABELS = np.arange(8) % 2
ON_STAMPS = {
    "soft": lambda X, **options: mg.soft_margin(X, LABELS, **options).result,
    "hinge": lambda X, **options: mg.soft_margin(X, LABELS, loss="hinge", **options).result,
    "solve": lambda X, **options: mg.max_margin(X, LABELS, 1e-2, **options).result,
    "lasso": lambda X, **o: mg.minimize(X, mg.costs.Squares(LABELS), mg.costs.L1(0.1), **o),
}


@pytest.mark.parametrize("budget", [None, 4, 8, 15])
@pytest.mark.parametrize("offset", [1e11, 1.7e12, 1e14])
@pytest.mark.parametrize("problem", ON_STAMPS.values(), ids=ON_STAMPS)
def test_a_change_hidden_by_an_offset_proves_nothing_and_is_forgotten(
    path, problem, offset, budget
):
    old, new = (np.c_[offset + 1000 * np.arange(8), f] for f in (LABELS, [0, 0, 1, 1] * 2))
    problem(Box(old), checkpoint=path)
    truth, fresh = problem(new), problem(Box(new))
    try:
        runs = [problem(Box(new), checkpoint=path, max_matvecs=limit) for limit in (budget, None)]
    except ValueError as error:
        assert offset < 1e12 and "another matrix" in str(error)
        return
    runs.append(problem(Box(new), checkpoint=path))
    assert all(run.lower <= truth.upper and truth.lower <= run.upper for run in runs)
    assert {runs[1].status, runs[2].status} <= {fresh.status, "solved"}
    assert not any("forgotten" in note for note in runs[2].notes)


def test_a_mended_adjoint_is_not_haunted_by_the_file(path):
    with pytest.raises(mg.OracleError, match="adjoint"):
        wrong = mg.as_oracle((A.__matmul__, lambda y: 0.9 * y @ A), shape=A.shape)
        mg.solve(wrong, EPS, method="subspace", checkpoint=path)
    assert solve(path).status == "solved"


def test_a_tolerance_out_of_reach_does_not_empty_the_file(path):
    first, again = (solve(path, eps=1e-30) for _ in range(2))
    assert (again.status, again.notes) == ("stalled", ())
    assert again.counts.matvecs <= first.counts.matvecs / 2
