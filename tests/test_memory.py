"""Products that are paid for once: `remember`, and what the estimators make of it."""

import multiprocessing
import os
import pickle
import shutil
import signal

import numpy as np
import pytest
from sklearn.base import clone

import matvec_games as mg
from matvec_games.oracles import memory
from tests.referee import SAMPLES, Box, assert_proved, separable, value_of

RNG = np.random.default_rng(0)
WIDE, TALL, SQUARE = (RNG.standard_normal(shape) for shape in ((30, 70), (70, 30), (30, 30)))
A = separable(120, 90, shift=0.05)


@pytest.fixture(params=["here", "file"])
def remember(request, tmp_path):
    return request.param == "here" or tmp_path / "products"


def labels(X, seed):
    return np.random.default_rng(seed).permutation(len(X)) % 2


def paid(box, solver, *args, **options):
    """The answer, and its products as counted outside."""
    before, answer = box.count, solver(*args, **options)
    result = getattr(answer, "result", answer)
    assert (result.status, result.counts.matvecs) == ("solved", box.count - before)
    return answer, box.count - before


class Peek:
    """A method that only looks at what is recalled."""

    def iterate(self, game):
        self.pairs = [game.recalled(False), game.recalled(True)]
        game.recalled(True)
        yield from ()


def known(X, remember=True, **declared):
    oracle = mg.as_oracle(box := Box(X), remember=remember, **declared)
    mg.solve(oracle, 1e-3, method="read-out")
    return box, oracle


@pytest.mark.parametrize("X", [WIDE, TALL, SQUARE], ids=["wide", "tall", "square"])
def test_a_known_operator_solves_any_problem_for_ten_products(X, remember):
    (box, oracle), b = known(X, remember), np.arange(len(X)) / 10
    for seed in range(4):
        y, options = labels(X, seed), {"fit_intercept": seed % 2, "seed": seed // 2}
        plane, count = paid(box, mg.max_margin, oracle, y, **options)
        assert count <= 10 and plane.result.counts.recalled >= 30
        assert plane.margin == pytest.approx(mg.max_margin(X, y, **options).margin, rel=2e-4)
        soft, count = paid(box, mg.soft_margin, oracle, y, 1 + seed, **options)
        assert count <= 10
        assert soft.objective_bound <= mg.soft_margin(X, y, 1 + seed, **options).objective
    assert paid(box, mg.solve_zero_sum, oracle)[1] <= 10
    lasso, count = paid(box, mg.minimize, oracle, mg.costs.Squares(b), mg.costs.L1(2.0))
    assert count <= 10 and "recalled" in str(lasso)


def test_recalled_pairs_are_in_the_terms_of_the_new_labels(remember):
    oracle, peek = mg.as_oracle(Box(WIDE), remember=remember), Peek()
    mg.max_margin(oracle, labels(WIDE, 0), method="subspace")
    counts = mg.max_margin(oracle, y := labels(WIDE, 1), method=peek).result.counts
    signed = (1 - 2 * y)[:, None] * WIDE
    for matrix, pairs in zip((signed, signed.T), peek.pairs, strict=True):
        assert len(pairs) > 5
        assert all(np.allclose(matrix @ query, answer) for query, answer in pairs)
    assert counts.recalled >= sum(map(len, peek.pairs)) > counts.recalled - 3
    assert mg.solve(Box(WIDE), method=peek).counts.recalled == 0 == sum(map(len, peek.pairs))


def test_half_a_reading_counts_towards_the_next():
    oracle = mg.as_oracle(box := Box(A), remember=True)
    mg.solve(oracle, method="read-out", max_matvecs=50)
    paid(box, mg.max_margin, oracle, labels(A, 0), method="read-out")
    assert box.count <= 90 + 15


def test_any_method_recalls_its_own_queries_outside_the_budget(remember):
    oracle = mg.as_oracle(box := Box(A), remember=remember)
    first, _ = paid(box, mg.solve, oracle, 0.01, method="mirror-prox")
    again, count = paid(box, mg.solve, oracle, 0.01, method="mirror-prox", max_matvecs=5)
    assert count <= 3 and again.gap == pytest.approx(first.gap)
    assert_proved(A, again)


def test_the_same_problem_again_costs_only_its_checks():
    oracle = mg.as_oracle(box := Box(A), remember=True)
    assert [paid(box, mg.solve, oracle)[1] <= 10 for _ in range(3)] == [False, True, True]


def test_gram_real_form_and_noise():
    gram = mg.GramOracle(box := Box(WIDE @ WIDE.T), remember=True)
    mg.max_margin(gram, labels(WIDE, 0))
    mg.max_margin(gram, y := labels(WIDE, 1), method=(peek := Fitting()))
    assert peek.pairs and all(np.allclose(box._A @ ((1 - 2 * y) * q), a) for q, a in peek.pairs)
    assert paid(box, mg.max_margin, gram, y)[0].separable
    Z = WIDE[:10] + 1j * WIDE[10:20]
    complex_ = mg.real_form((Z.__matmul__, Z.conj().T.__matmul__), shape=Z.shape, remember=True)
    mg.solve(complex_, method="read-out")
    assert mg.max_margin(complex_, np.arange(20) % 2).result.counts.matvecs <= 10
    rng = np.random.default_rng(1)
    noisy = Box(A, lambda _, v: v + 1e-7 * rng.uniform(-1, 1, v.size) / v.size)
    oracle = mg.as_oracle(noisy, noise=2e-7, remember=True)
    mg.solve(oracle, 1e-3, method="read-out")
    result, count = paid(noisy, mg.solve, oracle, 1e-4)
    assert count <= 15 and result.lower <= value_of(A) <= result.upper


class Fitting:
    needs = mg.methods.Needs(costs=lambda _: True, gram=True)

    def iterate(self, game):
        self.pairs = game.recalled(True)
        yield from ()


@pytest.mark.parametrize("change", [1, 1e-3, 1e-6, 1e-9, 1e-12])
@pytest.mark.parametrize("method", ["auto", "subspace"])
def test_a_changed_operator_is_solved_with_true_bounds(change, method, remember):
    box, oracle = known(X := WIDE.copy(), remember)
    mg.solve(oracle, method=method)
    X[3] += change * WIDE[4]
    result, _ = paid(box, mg.solve, oracle, method=method, seed=int(change < 1e-4))
    assert_proved(X, result)
    assert change < 1e-9 or "changed" in str(result)
    assert not paid(box, mg.solve, oracle, method=method)[0].notes


def stamped(flags):
    return np.c_[1.7e12 + 1000 * np.arange(8), flags]


@pytest.mark.parametrize("budget", [None, *range(2, 12)])
def test_a_change_that_the_check_cannot_see_gives_no_false_bound(budget, remember):
    y = np.arange(8) % 2
    box, oracle = known(X := stamped(y), remember)
    X[:] = stamped([0, 0, 1, 1] * 2)
    truth = mg.soft_margin(X, y, rtol=1e-9)
    cut = mg.soft_margin(oracle, y, max_matvecs=budget)
    assert cut.objective_bound <= truth.objective and truth.objective_bound <= cut.objective
    assert paid(box, mg.soft_margin, oracle, y)[0].objective == pytest.approx(8, rel=1e-3)
    assert not paid(box, mg.soft_margin, oracle, y)[0].result.notes


def test_a_fault_reports_no_bound_that_rests_on_the_memory():
    y = np.arange(8) % 2
    box, oracle = known(X := stamped(y))
    X[:], last = stamped([0, 0, 1, 1] * 2), box.count + 1
    box._fault = lambda count, v: v * (np.nan if count > last else 1)
    with pytest.raises(mg.OracleError) as caught:
        mg.soft_margin(oracle, y)
    assert caught.value.result.lower <= 7.99 <= caught.value.result.upper


def test_a_wrong_adjoint_is_still_caught_and_is_not_remembered(remember):
    factor = [1.0]
    functions = (A.__matmul__, lambda y: factor[0] * (y @ A))
    oracle = mg.as_oracle(functions, shape=A.shape, remember=remember)
    for _ in range(2):
        factor[0] = 0.9
        with pytest.raises(mg.OracleError, match="adjoint"):
            mg.solve(oracle)
        factor[0] = 1.0
        assert_proved(A, result := mg.solve(oracle))
        assert result.status == "solved" and not result.notes


def test_the_memory_is_bounded_and_keeps_a_whole_side(remember, monkeypatch):
    monkeypatch.setattr(memory, "_ROOM", 60 * (8 * 100 + memory.OVERHEAD))
    (box, oracle), peek = known(WIDE, remember), Peek()
    mg.solve(oracle, 1e-9, method="mirror-prox", max_matvecs=600)
    mg.solve(oracle, method=peek)
    assert all(30 <= len(pairs) <= 60 for pairs in peek.pairs)
    assert paid(box, mg.max_margin, oracle, labels(WIDE, 0))[1] <= 10
    if remember is not True:
        assert os.listdir(remember.parent) == [remember.name]
        assert remember.stat().st_size <= 121 * 805


@pytest.mark.parametrize("bad", [1, 2, 3, 5, "adjoint"])
def test_a_file_is_set_aside_and_never_emptied(bad, tmp_path):
    path, aside = tmp_path / "products", tmp_path / "products.set-aside-1"
    mg.solve(mg.as_oracle(Box(A), remember=path), rtol=0.1)
    before = path.read_bytes()
    box = Box(A, lambda count, v: v * (1.5 if bad in (count, v.size == 90 and "adjoint") else 1))
    try:
        said = str(mg.solve(mg.as_oracle(box, remember=path), rtol=1e-3))
    except mg.OracleError as error:
        said = str(error)
    assert aside.read_bytes() == before and aside.name in said
    with pytest.raises(mg.OracleError, match="set-aside-2"):
        known(A, path)
        mg.solve(mg.as_oracle((A.__matmul__, (2 * A).T.__matmul__), shape=A.shape, remember=path))
    assert aside.read_bytes() == before
    assert mg.solve(mg.as_oracle(Box(A), remember=aside), rtol=0.1).counts.matvecs <= 5


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="lists the open files")
@pytest.mark.parametrize("is_held_elsewhere", [False, True])
def test_thinning_keeps_the_mode_and_a_link_under_windows_rules(
    is_held_elsewhere, tmp_path, monkeypatch
):
    def replace(source, target, rename=os.replace):
        held = {os.path.realpath(f"/proc/self/fd/{fd}") for fd in os.listdir("/proc/self/fd")}
        if is_held_elsewhere or {source, target} & held:
            raise PermissionError("the file is open")
        rename(source, target)

    (real := tmp_path / "real").touch()
    real.chmod(0o660)
    (link := tmp_path / "link").symlink_to(real)
    box, oracle = known(WIDE, link)
    monkeypatch.setattr(memory, "_ROOM", 60 * (8 * 100 + memory.OVERHEAD))
    monkeypatch.setattr(os, "replace", replace)
    mg.solve(oracle, 1e-9, method="mirror-prox", max_matvecs=300)
    assert link.is_symlink() and real.stat().st_mode & 0o777 == 0o660
    assert (real.stat().st_size <= 121 * 805) != is_held_elsewhere
    assert sorted(os.listdir(tmp_path)) == ["link", "real"]
    assert paid(box, mg.max_margin, oracle, labels(WIDE, 0))[1] <= 10


def read_until_killed(path):
    def kill(count, answer):
        return os.kill(os.getpid(), signal.SIGKILL) if count == 25 else answer

    mg.solve(mg.as_oracle(Box(WIDE, kill), remember=path), method="read-out")


def test_the_file_survives_a_kill_and_a_cut_anywhere(tmp_path):
    known(WIDE)  # compiled before the fork
    path = tmp_path / "products"
    child = multiprocessing.get_context("fork").Process(target=read_until_killed, args=(path,))
    child.start()
    child.join(60)
    assert child.exitcode == -signal.SIGKILL
    assert known(WIDE, path)[0].count <= 30 - 23 + 4
    data = path.read_bytes()
    for size in [*range(0, 60, 7), *range(60, len(data), 1999)]:
        path.write_bytes(data[:size])
        assert known(WIDE, path)[0].count <= 30 - size // 805 + 6
        assert known(WIDE, path)[0].count <= 4


def test_a_file_of_format_1_still_opens(tmp_path):
    path = shutil.copy(SAMPLES / "memory-1.products", tmp_path)
    box = Box(np.diag(np.arange(1.0, 9)))
    result, count = paid(box, mg.solve, mg.as_oracle(box, remember=path))
    assert count <= 4 and result.counts.recalled >= 8
    assert_proved(box._A, result)


def test_bad_input_is_refused_at_once_and_nothing_is_lost(tmp_path):
    path, checkpoint, text = (tmp_path / name for name in "abc")
    known(WIDE, path)
    mg.solve(Box(TALL), checkpoint=checkpoint)
    text.write_text("1,2,3\n")
    (newer := tmp_path / "d").write_bytes(path.read_bytes().replace(b"\r\n\1", b"\r\n\2", 1))
    for file, why in ((path, "shape"), (checkpoint, "other"), (text, "other"), (newer, "upgrade")):
        before = file.read_bytes()
        with pytest.raises(ValueError, match=f"memory.*{why}"):
            mg.as_oracle(Box(TALL), remember=file)
        assert file.read_bytes() == before
    with pytest.raises(ValueError, match="memory"):
        mg.as_oracle(Box(TALL), remember=tmp_path)
    with pytest.raises(TypeError, match="remember"):
        mg.as_oracle(Box(TALL), remember=3)


def test_a_file_in_use_is_read_but_not_written(tmp_path):
    (_, oracle), seen = known(WIDE, path := tmp_path / "products"), []

    def meanwhile(_):
        before = path.read_bytes()
        seen.append(mg.max_margin(oracle, labels(WIDE, 0)).result)
        return path.read_bytes() == before

    assert mg.solve(oracle, method="mirror-prox", callback=meanwhile).status == "stopped"
    assert len(seen) == 1 and seen[0].counts.matvecs <= 10 and "another solve" in str(seen[0])


def test_a_pickled_oracle_still_remembers_and_the_original_never_does(remember):
    plain = mg.as_oracle(Box(WIDE))
    mg.solve(oracle := mg.as_oracle(plain, remember=remember), method="read-out")
    copy = mg.as_oracle(pickle.loads(pickle.dumps(oracle)), remember=True, cost=1e9)
    assert mg.max_margin(copy, labels(WIDE, 0)).result.counts.matvecs <= 10
    assert mg.solve(plain).counts.recalled == 0


def test_classes_share_their_products():
    y = np.arange(30) % 5
    model = mg.MaxMarginClassifier().fit(box := Box(WIDE), y)
    assert model.counts_.matvecs == box.count <= 1.5 * 30 + 10 * 5
    assert model.margin_ == pytest.approx(mg.MaxMarginClassifier().fit(WIDE, y).margin_, rel=2e-4)


def test_a_search_over_c_shares_its_products_but_no_saved_model_holds_them():
    model, box, y = mg.SoftMarginClassifier(warm_start=True), Box(WIDE), labels(WIDE, 0)
    for C in (1, 2, 4, 8, 16, 32):
        before = box.count
        model.set_params(C=C).fit(box, y)
    assert box.count - before == model.counts_.matvecs <= 10
    assert len(pickle.dumps(model)) < WIDE.nbytes / 2
    assert clone(model).fit(box, y).counts_.recalled == 0
    for other in (WIDE[::-1], WIDE[:, :50]):
        stored = mg.SoftMarginClassifier(32).fit(other, y)
        assert model.fit(Box(other), y).objective_ == pytest.approx(stored.objective_, rel=2e-4)


def test_clones_share_the_memory_of_their_x(remember):
    _, X = known(WIDE, remember)
    for model in (mg.SoftMarginClassifier(), mg.MaxMarginClassifier()):
        fitted = clone(model).fit(X, y := labels(WIDE, 0))
        assert fitted.counts_.matvecs <= 10
        assert (pickle.loads(pickle.dumps(fitted)).predict(WIDE) == y).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_flipped_label_is_cheaper_on_a_partly_known_operator(seed):
    X = np.random.default_rng(seed).standard_normal((300, 900))
    oracle, y = mg.as_oracle(box := Box(X), remember=True), labels(X, seed)
    assert paid(box, mg.max_margin, oracle, y)[1] < 150
    y[0] = 1 - y[0]
    plane, count = paid(box, mg.max_margin, oracle, y)
    assert count < mg.max_margin(Box(X), y).result.counts.matvecs
    assert plane.margin == pytest.approx(mg.max_margin(X, y).margin, rel=2e-4)


@pytest.mark.parametrize("shape", [(400, 50), (2000, 70), (80, 500)])
def test_other_labels_on_an_operator_of_low_rank_cost_no_more_than_without_the_memory(shape):
    rng = np.random.default_rng(0)
    U, V = rng.standard_normal((shape[0], 30)), rng.standard_normal((30, shape[1]))
    first, second = U @ rng.standard_normal(30) > 0, rng.random(shape[0]) < 0.5
    for C in (0.01, 1):
        oracle = mg.as_oracle(box := Box(U @ V), remember=True)
        mg.soft_margin(oracle, first, C)
        alone = paid(box, mg.soft_margin, box, second, C)[1]
        assert paid(box, mg.soft_margin, oracle, second, C)[1] <= alone
