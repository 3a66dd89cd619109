"""One round of calls on blocks that the workers of a Dask cluster hold."""

import asyncio
import threading
import time
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

_RECHECK_SECONDS = 0.5
_LEASE_POLL_SECONDS = 0.05


def _lease(key: str) -> None:
    """A task that runs, without holding a thread's place, until its future is dropped."""
    from distributed import get_worker, secede

    worker = get_worker()
    secede()
    while worker.status.name in ("running", "paused", "closing_gracefully"):
        task = worker.state.tasks.get(key)
        if task is None or task.state not in ("executing", "long-running"):
            return
        time.sleep(_LEASE_POLL_SECONDS)


async def _apply(task: Callable[..., Any], calls: list[tuple], dask_worker: Any) -> list[Any]:
    """On a worker, in its own threads, so that it keeps answering the scheduler."""
    run, pool = asyncio.get_running_loop().run_in_executor, dask_worker.executor
    answers = []
    step = dask_worker.state.nthreads  # a spilled block is loaded only when a thread is free
    for start in range(0, len(calls), step):
        batch = calls[start : start + step]
        running = (run(pool, task, dask_worker.data[key], *rest) for key, *rest in batch)
        answers += await asyncio.gather(*running)
    return answers


class Cluster:
    """The blocks are tasks' results, so when a worker dies the scheduler builds its own again.

    A round of tasks waits about 20 ms on the scheduler's batching. So during a solve, rounds call
    the workers that hold the blocks, and go through tasks only when that fails. The scheduler does
    not see calls, and would close or retire the workers as idle; a lease on each prevents that.
    """

    def __init__(self, client: Any, blocks: list[Any]) -> None:
        self._client, self._blocks = client, client.compute(blocks)
        self._holders: dict[str, list[int]] = {}
        self._leases: dict[str, Any] = {}
        self._solves, self._lock = 0, threading.Lock()

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            self._solves += 1
        try:
            with suppress(Exception):  # the first round names what is wrong with the cluster
                self._find_holders()
            yield
        finally:
            with self._lock:
                self._solves -= 1
                if not self._solves:
                    self._holders, self._leases = {}, {}

    def _find_holders(self) -> None:
        holders, places = defaultdict(list), self._client.who_has(self._blocks)
        if all(places.get(block.key) for block in self._blocks):
            for index, block in enumerate(self._blocks):
                holders[min(places[block.key])].append(index)
        with self._lock:
            self._leases = {w: self._leases.get(w) or self._take_lease(w) for w in holders}
            self._holders = holders

    def _take_lease(self, worker: str) -> Any:
        key = f"lease-{uuid.uuid4().hex}"
        return self._client.submit(partial(_lease, key), key=key, workers=[worker])

    def each(self, task: Callable[..., Any], *arguments: list[Any]) -> list[Any]:
        """[task(block, *its arguments) for each block], all at once."""
        if self._holders:
            with suppress(Exception):  # an error of the task's own comes up again below
                return self._client.sync(self._by_calls, task, arguments)
        key = f"{task.__name__.strip('_')}-{uuid.uuid4().hex}"
        keys = [(key, index) for index in range(len(self._blocks))]
        answers = self._client.gather(self._client.map(task, self._blocks, *arguments, key=keys))
        if self._solves:
            self._find_holders()
        return answers

    async def _by_calls(self, task: Callable[..., Any], arguments: tuple) -> list[Any]:
        keys = [block.key for block in self._blocks]
        calls, answers = list(zip(keys, *arguments, strict=True)), [None] * len(keys)

        async def ask(worker: str, held: list[int]) -> None:
            reply = await self._client.run(_apply, task, [calls[i] for i in held], workers=[worker])
            for index, answer in zip(held, reply[worker], strict=True):
                answers[index] = answer

        asked = [asyncio.create_task(ask(*holder)) for holder in self._holders.items()]
        try:
            # A call to a dead worker would wait for Dask's long timeout.
            while (await asyncio.wait(asked, timeout=_RECHECK_SECONDS))[1]:
                places = await self._client.who_has(self._blocks)
                if any(w not in places[keys[held[0]]] for w, held in self._holders.items()):
                    raise ConnectionError("a block has left its worker")
            await asyncio.gather(*asked)
        finally:
            for call in asked:
                call.cancel()
        return answers
