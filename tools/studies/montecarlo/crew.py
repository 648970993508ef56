"""Hands a study's runs to workers, from threads here or from the tasks of a Dask cluster."""

import contextlib
import itertools
import logging
import threading
import uuid
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, ThreadPoolExecutor, wait
from typing import TYPE_CHECKING

from airbearing.core.errors import InputError, RunError
from airbearing.core.plugins import describe
from airbearing.core.version import VERSION
from airbearing.tools.studies.montecarlo.journal import Outcome
from airbearing.tools.studies.montecarlo.worker import Worker
from airbearing.tools.terminal import say

if TYPE_CHECKING:
    from airbearing.tools.studies.montecarlo.study import Study

_CLUSTER_BACKLOG = 512
_CONNECT_S = 10


class _Pool:
    """One crew's workers in this process. They are kept between runs, since each takes a second to start."""

    def __init__(self) -> None:
        self._workers: dict[Worker, bool] = {}
        """Whether each is busy."""
        self._lock, self._closed = threading.Lock(), False

    @contextlib.contextmanager
    def worker(self) -> Iterator[Worker]:
        with self._lock:
            if self._closed:
                raise CancelledError
            self._workers = {worker: busy for worker, busy in self._workers.items() if worker.alive}
            worker = next((worker for worker, busy in self._workers.items() if not busy), None) or Worker()
            self._workers[worker] = True
        yield worker
        with self._lock:
            self._workers[worker] = False

    def start(self, count: int) -> None:
        self._workers |= {Worker(): False for _ in range(count)}

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for worker in self._workers:
                worker.kill()


_pools: dict[str, _Pool] = {}


def _fly(crew: str, study: "Study", run: int, timeout_s: float) -> Outcome:
    if study.version != VERSION:
        raise RunError(f"a worker has Airbearing {VERSION}, and this is {study.version}")
    # A kill from outside, such as a batch system's, says nothing of the run unless it happens again.
    for _ in range(2):
        with _pools.setdefault(crew, _Pool()).worker() as worker:
            outcome = worker.fly(study, run, timeout_s)
        if not worker.killed_from_outside:
            break
    return outcome


def _dismiss(crew: str) -> None:
    _pools.setdefault(crew, _Pool()).close()


class Crew:
    """Only a few runs are handed out ahead, so that memory does not grow with their number."""

    def __init__(self, name: str, executor: Executor, backlog: int) -> None:
        self._name, self._executor, self._backlog = name, executor, backlog

    def fly(self, study: "Study", runs: Iterable[int], timeout_s: float) -> Iterator[Outcome]:
        """In the order in which they end."""
        waiting, flying = iter(runs), set[Future[Outcome]]()
        try:
            while True:
                for run in itertools.islice(waiting, self._backlog - len(flying)):
                    flying.add(self._executor.submit(_fly, self._name, study, run, timeout_s))
                if not flying:
                    return
                done, flying = wait(flying, return_when=FIRST_COMPLETED)
                yield from (future.result() for future in done)
        except CancelledError:
            raise RunError(
                "the Dask scheduler was lost, or cancelled the runs. The same command resumes"
            ) from None
        except Exception as error:
            raise RunError(f"the workers failed: {describe(error)}. The same command resumes") from None


@contextlib.contextmanager
def local_crew(workers: int) -> Iterator[Crew]:
    name = uuid.uuid4().hex
    with ThreadPoolExecutor(workers) as executor:
        try:
            # They start while the scenario is being checked.
            _pools.setdefault(name, _Pool()).start(workers)
            yield Crew(name, executor, 2 * workers)
        finally:
            _dismiss(name)


@contextlib.contextmanager
def cluster_crew(address: str) -> Iterator[Crew]:
    """Dask itself flies again what a lost worker had in hand."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: install Airbearing with the extra 'cluster'") from None
    # It would log a lost connection as a traceback.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"there is no Dask scheduler at {address}: {error}") from None
    name = uuid.uuid4().hex
    with client:
        try:
            if not client.nthreads():
                say("The cluster has no workers yet; waiting for some.")
            yield Crew(name, client.get_executor(pure=False), _CLUSTER_BACKLOG)
        finally:
            if client.status == "running":
                with contextlib.suppress(OSError):
                    client.run(_dismiss, name, on_error="ignore")
