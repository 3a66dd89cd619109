import asyncio
import os
import signal
import time

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from dask.sizeof import sizeof
from distributed import Client, LocalCluster

import matvec_games as mg
from matvec_games.oracles import MeteredOracle
from matvec_games.oracles.sharded import _Shard
from tests.referee import Box, assert_proved, digits, digits_game

A = digits_game()


@pytest.fixture(scope="module")
def client():
    settings = {"n_workers": 2, "threads_per_worker": 1, "processes": True, "host": "127.0.0.1"}
    with (
        LocalCluster(**settings, dashboard_address=None) as cluster,
        Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


def assert_as_in_one_process(oracle, **options):
    result, alone = mg.solve(oracle, rtol=1e-6, **options), mg.solve(Box(A), rtol=1e-6)
    assert result.status == "solved"
    assert result.upper == pytest.approx(alone.upper, rel=1e-6)
    assert result.counts.matvecs == pytest.approx(alone.counts.matvecs, abs=6)
    assert_proved(A, result)


@pytest.mark.parametrize("chunks", [(100, -1), (200, 30), ((0, 357), -1)])
def test_without_a_client_it_uses_the_local_scheduler(chunks):
    assert_as_in_one_process(mg.ShardedOracle(da.from_array(A, chunks)))


@pytest.mark.parametrize("store", [np.asarray, sp.csr_array, sp.csr_matrix])
def test_a_cluster_gives_the_same_answer(client, store):
    blocks = da.from_array(A, (100, -1)).map_blocks(store)
    assert_as_in_one_process(mg.ShardedOracle(blocks, client=client))


def test_max_margin_from_files_that_the_workers_load(client, tmp_path):
    X, labels = digits()
    np.save(tmp_path / "top.npy", X[:200])
    sp.save_npz(tmp_path / "bottom.npz", sp.csr_array(X[200:]))
    oracle = mg.ShardedOracle.from_files(
        [tmp_path / "top.npy", tmp_path / "bottom.npz"], client=client
    )
    sharded, alone = (mg.max_margin(M, labels, fit_intercept=True) for M in (oracle, X))
    assert sharded.margin == pytest.approx(alone.margin, rel=1e-4)


def test_a_block_product_is_one_round_and_the_blocks_stay_put(client):
    array = da.random.default_rng(0).random((4000, 500), chunks=(1000, -1))
    meter, X = MeteredOracle(mg.ShardedOracle(array, client=client)), np.eye(500, 3)
    before = client.run(lambda dask_worker: dask_worker.transfer_outgoing_bytes_total)
    answer = meter.matmat(X)
    after = client.run(lambda dask_worker: dask_worker.transfer_outgoing_bytes_total)
    np.testing.assert_allclose(answer, array[:, :3].compute(scheduler="sync"))
    assert (meter.counts.forward, meter.counts.rounds) == (3, 1)
    assert sum(after.values()) - sum(before.values()) < 3 * answer.nbytes


def test_a_worker_killed_in_mid_solve_does_not_end_it(client):
    oracle = mg.ShardedOracle(da.from_array(A, (50, -1)), client=client)
    holder = max(client.has_what().items(), key=lambda item: len(item[1]))[0]
    victims = [client.run(os.getpid, workers=[holder])[holder]]

    def kill(progress):
        if progress.matvecs > 20 and victims:
            os.kill(victims.pop(), signal.SIGKILL)

    assert_as_in_one_process(oracle, callback=kill)
    assert not victims


def test_rounds_on_a_sound_cluster_need_no_tasks(client, monkeypatch):
    oracle = mg.ShardedOracle(da.from_array(A, (100, -1)), client=client)
    monkeypatch.setattr(client, "map", None)
    assert_as_in_one_process(oracle)


def test_bad_input_is_named(tmp_path):
    with pytest.raises(TypeError, match="ShardedOracle"):
        mg.solve(da.ones((3, 3)))
    with pytest.raises(TypeError, match="Dask array"):
        mg.ShardedOracle(A)
    with pytest.raises(ValueError, match="NaN"):
        mg.ShardedOracle(da.full((3, 3), np.nan))
    with pytest.raises(FileNotFoundError):
        mg.ShardedOracle.from_files([tmp_path / "missing.npy"])
    with pytest.raises(ValueError, match="width"):
        mg.ShardedOracle.from_files(["2", "3"], loader=lambda size: np.eye(int(size)))


def test_a_mask_may_leave_an_empty_block(client):
    rows = da.from_array(np.vstack([np.diag([3.0, 4]), np.ones((2, 2))]), (2, 2))
    masked = rows[da.from_array(np.arange(4) < 2, 2)]
    for where in (None, client):
        assert mg.solve(mg.ShardedOracle(masked, client=where)).upper == pytest.approx(
            -2.4, rel=1e-4
        )


def test_a_shard_declares_all_that_it_holds():
    for block in (A, sp.csr_array(A)):
        held = A.nbytes if block is A else block.data.nbytes + block.indices.nbytes
        assert sizeof(_Shard(block)) >= held + 8 * len(A)


@pytest.mark.parametrize("threat", ["idle_timeout", "adapt"])
def test_a_solve_does_not_look_idle(threat):
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "processes": False,
        "protocol": "tcp",
        "host": "127.0.0.1",
    }
    with (
        LocalCluster(**settings, dashboard_address=None) as cluster,
        Client(cluster, set_as_default=False) as connected,
    ):
        oracle = mg.ShardedOracle(da.from_array(A, (100, -1)), client=connected)

        def dawdle(progress):
            if progress.matvecs > 8 and not seen:
                seen.append(set(cluster.scheduler.workers))
                if threat == "adapt":
                    cluster.adapt(minimum=0, maximum=2, interval="50ms", wait_count=1)
                else:
                    cluster.scheduler.idle_timeout = 0.2
                for _ in range(15):
                    time.sleep(0.1)
                    cluster.loop.add_callback(cluster.scheduler.check_idle)
                seen.append(set(cluster.scheduler.workers))
                cluster.scheduler.idle_timeout = None

        seen = []
        assert_as_in_one_process(oracle, callback=dawdle)
        assert seen[0] == seen[1]


def test_an_asynchronous_client_is_refused_by_name():
    async def attempt():
        settings = {
            "n_workers": 1,
            "processes": False,
            "protocol": "tcp",
            "host": "127.0.0.1",
            "dashboard_address": None,
        }
        async with Client(asynchronous=True, set_as_default=False, **settings) as connected:
            with pytest.raises(TypeError, match="asynchronous"):
                mg.ShardedOracle(da.ones((2, 2)), client=connected)

    asyncio.run(attempt())
