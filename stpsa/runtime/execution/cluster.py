"""Running blocks on Dask distributed. The model travels as data, so workers need no files."""

from __future__ import annotations

import asyncio
import logging
import pickle
import threading
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from typing import Any, TypeVar

from stpsa.errors import ModelError, UsageError, usage_error, warn
from stpsa.runtime.execution.checkpoints import Checkpoints
from stpsa.runtime.execution.tasks import BlockResult, Payload, Submit, Task
from stpsa.runtime.execution.versions import versions

T = TypeVar("T")

_CONNECTING_SECONDS, _ASKING_SECONDS, _SILENT_SECONDS = 10, 5, 60
_MIN_AHEAD = 16
# These decide the random numbers and the arithmetic.
_MUST_MATCH = ("stpsa", "numpy", "scipy", "jax")


@lru_cache(maxsize=8)
def _unpickled(pickled: bytes) -> Any:
    """On a worker: the payload, cached so that a model is built and compiled only once."""
    payload, theirs = pickle.loads(pickled)
    ours = versions()
    differing = [f"{n} {ours[n]}, not {theirs[n]}" for n in _MUST_MATCH if ours[n] != theirs[n]]
    if differing:
        cause = f"A Dask worker has {'; '.join(differing)}, so its results could differ."
        raise usage_error(cause, "Install the same versions on every machine.")
    return payload


def _on_worker(pickled: bytes, task: Task, spec: bytes, block: int) -> BlockResult:
    return task(_unpickled(pickled), pickle.loads(spec), block)


def _client(scheduler: Any, stack: ExitStack, advice: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        remedy = "Install stpsa with its extra: pip install '.[dask]'."
        raise usage_error("A scheduler needs Dask distributed.", remedy) from None
    if isinstance(scheduler, Client):
        return scheduler
    remedy = "Give a running scheduler's address, such as tcp://host:8786, or a Client."
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise usage_error(f"{scheduler!r} is not a scheduler.", remedy)
    log = logging.getLogger("distributed.client")
    log.addFilter(_is_worth_logging)
    stack.callback(log.removeFilter, _is_worth_logging)
    try:
        client = Client(scheduler, timeout=_CONNECTING_SECONDS, set_as_default=False)
    except Exception as error:
        cause = f"No Dask scheduler answers at '{scheduler}' ({str(error) or 'timed out'})."
        raise usage_error(cause, f"{remedy} {advice}") from None
    stack.callback(_close, client)
    return client


def _is_worth_logging(record: logging.LogRecord) -> bool:
    """Drop the tracebacks that a client logs when it is closed while trying to reconnect."""
    return not (record.exc_info and isinstance(record.exc_info[1], asyncio.CancelledError))


def _close(client: Any) -> None:
    with suppress(Exception):  # It must hide neither the results nor the error that led here.
        client.close()


def _in_background(call: Callable[[], T]) -> Future[T]:
    """Run on a daemon thread, as a call to a scheduler that has gone silent may never return."""
    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return outcome


class _Connection:
    """A Dask client that turns every failure, and a long silence, into one UsageError."""

    def __init__(self, client: Any, advice: str) -> None:
        self._client, self._advice = client, advice

    def lost(self, reason: str) -> UsageError:
        cause = f"The Dask scheduler was lost, or cancelled the work ({reason})."
        remedy = "Start it again, or do without it, and repeat the run."
        return usage_error(cause, f"{remedy} {self._advice}")

    def threads(self) -> int:
        answer = _in_background(self._client.nthreads)
        if not wait([answer], _SILENT_SECONDS).done:
            raise self.lost(f"no answer in {_SILENT_SECONDS} seconds")
        if (error := answer.exception()) is not None:
            raise self.lost(type(error).__name__) from error
        return sum(answer.result().values())

    def submit(self, *call: Any, **options: Any) -> Any:
        try:
            return self._client.submit(*call, **options)
        except Exception as error:  # A closed client raises a plain Exception.
            raise self.lost(type(error).__name__) from error

    def wait_for(self, outcome: Future[Any]) -> None:
        """Wait for as long as the scheduler still answers."""
        while not wait([outcome], _ASKING_SECONDS).done:
            self.threads()


@contextmanager
def on_dask(
    scheduler: Any, task: Task[Payload], payload: Payload, spec: Any, kept: Checkpoints
) -> Iterator[tuple[Submit, int]]:
    """A function that starts a block, and how many blocks to keep under way.

    Blocks are fetched as they finish. If the run fails, those not yet taken go into `kept`.
    """
    under_way: dict[int, tuple[Any, Future[BlockResult]]] = {}
    with ExitStack() as stack:
        connection = _Connection(_client(scheduler, stack, kept.advice), kept.advice)
        import cloudpickle
        from distributed import KilledWorker

        if not (threads := connection.threads()):
            warn("The Dask scheduler has no workers yet, so this waits for one.")
        # As a task, and not scattered data, it can be made again if its worker dies.
        pickled = connection.submit(bytes, cloudpickle.dumps((payload, versions())), pure=False)
        run, pickled_spec = uuid.uuid4().hex, pickle.dumps(spec)

        def submit(block: int) -> Callable[[], BlockResult]:
            key = f"stpsa-{run}-{block}"
            future = connection.submit(
                _on_worker, pickled, task, pickled_spec, block, key=key, priority=-block
            )
            under_way[block] = future, (fetch := _in_background(future.result))

            def result() -> BlockResult:
                connection.wait_for(fetch)
                del under_way[block]
                if (error := fetch.exception()) is None:
                    return tuple(fetch.result())
                if future.status != "error":
                    raise connection.lost(type(error).__name__) from error
                if isinstance(error, ModelError):
                    # Run it again here, where the error can name the file and line.
                    return task(payload, spec, block)
                if isinstance(error, KilledWorker | OSError | ImportError):
                    cause = f"Dask could not finish block {block}: {error!r}."
                    remedy = f"Check that workers have stpsa and memory. {kept.advice}"
                    raise usage_error(cause, remedy) from error
                raise error

            return result

        try:
            yield submit, max(_MIN_AHEAD, 3 * threads)
        finally:
            for block, (future, fetch) in under_way.items():
                if fetch.done() and fetch.exception() is None:
                    kept.save(block, tuple(fetch.result()))
                future.release()  # A thread that waits for it would keep it alive on the cluster.
