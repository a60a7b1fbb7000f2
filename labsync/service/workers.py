"""Pools that run jobs: processes on this machine, or a Dask cluster."""

import multiprocessing
import os
import signal
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import (
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    wait,
)
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from multiprocessing.context import ForkServerContext
from queue import SimpleQueue
from typing import Any, TypeVar

from fieldd import __version__
from fieldd.common.errors import Problem, UsageProblem, os_reason
from fieldd.common.language import tr
from labsync.jobs import work

T = TypeVar("T")

JOB_LIMIT_S = 600  # chosen: far longer than any record needs, so that it only ends a hung job
WORKER_WAIT_S = 20.0  # chosen: time for a cluster to start or replace a worker


@dataclass(frozen=True)
class Pool:
    submit: Callable[..., Future[Any]]
    slots: int  # how many jobs to keep under way
    check: Callable[[], None] = lambda: None  # raises Problem if no job could ever end


@contextmanager
def open_pool(count: int, scheduler: str | None = None, warm: bool = False) -> Iterator[Pool]:
    """Open a pool of workers. If a worker dies, only its own job raises an error."""
    if scheduler:
        with _dask(scheduler) as pool:
            yield pool
        return
    _keep_freed_memory()
    idle: SimpleQueue[Executor] = SimpleQueue()
    for _ in range(count):
        idle.put(worker := _new_worker())
        if warm:
            threading.Thread(target=worker.submit, args=(work.prove,), daemon=True).start()

    # Each worker is a pool of one, because a larger pool fails all its jobs when one process dies.
    def run(job: Callable[..., Any], *arguments: Any) -> Any:
        worker = idle.get()
        try:
            try:
                future = worker.submit(_limited, job, *arguments)
            except BrokenProcessPool:  # it died while idle, which is no fault of this job
                future = (worker := _new_worker()).submit(_limited, job, *arguments)
            return future.result()
        finally:
            idle.put(worker)

    threads = ThreadPoolExecutor(count)
    try:
        yield Pool(lambda *job: threads.submit(run, *job), 2 * count)
    finally:
        threads.shutdown(cancel_futures=True)
        while not idle.empty():
            idle.get().shutdown()


def prove(pool: Pool) -> None:
    """Raise Problem unless the pool can process a record. Call it before replacing results."""
    try:
        future = pool.submit(work.prove)
        while not wait([future], 1.0).done:
            pool.check()
        version = future.result()
    except Problem:
        raise
    except Exception as error:
        raise Problem(
            tr(
                "The workers cannot process even a trial record ({reason}), so nothing was "
                "changed. Check their memory and their installation of labsync.",
                reason=repr(error)[:200],
            )
        ) from None
    if version != __version__:
        raise Problem(
            tr(
                "The workers run labsync {theirs}, and this is {ours}. Install the same on all.",
                theirs=version,
                ours=__version__,
            )
        )


def run_apart(
    job: Callable[..., T], arguments: Sequence[Any], limit_s: float, stop: threading.Event
) -> T:
    """Run a job in a new process, until the time limit or `stop`. Any failure raises Problem."""
    context, deadline = _context(), time.monotonic() + limit_s
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_run_and_send, args=(theirs, job, arguments), daemon=True)
    with ours:
        with theirs:
            process.start()
        try:
            while not ours.poll(0.1):
                if stop.is_set() or time.monotonic() > deadline:
                    raise Problem(tr("It was stopped before it ended."))
            outcome: T | Problem = ours.recv()
        except EOFError:
            raise Problem(tr("Its process died.")) from None
        finally:
            process.kill()
            process.join()
    if isinstance(outcome, Problem):
        raise outcome
    return outcome


def run_when_idle(
    job: Callable[..., T], arguments: Sequence[Any], limit_s: float, stop: threading.Event
) -> T:
    """Run a job as `run_apart` does, but let records and earthquake reports go first."""
    outcome: T = run_apart(_yielding, (job, *arguments), limit_s, stop)
    return outcome


def _yielding(job: Callable[..., T], *arguments: Any) -> T:
    os.nice(5)
    return job(*arguments)


def _run_and_send(pipe: Connection, job: Callable[..., object], arguments: Sequence[Any]) -> None:
    _start_worker()
    try:
        pipe.send(job(*arguments))
    except Exception:
        pipe.send(Problem(traceback.format_exc()))


def _new_worker() -> Executor:
    return ProcessPoolExecutor(1, _context(), _start_worker)


def _context() -> ForkServerContext:
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["labsync.service.preloaded"])
    return context


def _start_worker() -> None:
    for number in (signal.SIGINT, signal.SIGHUP):  # the parent decides when to stop
        signal.signal(number, signal.SIG_IGN)
    os.nice(5)  # receipts and pages come first
    _keep_freed_memory()
    threading.Thread(target=_die_with_parent, daemon=True).start()


def _keep_freed_memory() -> None:
    """Make glibc keep freed memory for the next job.

    It keeps up to twice the largest block yet freed (mallopt(3)). Without one large block it would
    return the pages after each job, and fault them all in again.
    """
    bytes(24 << 20)  # never touched, so it costs nothing


def _die_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _limited(job: Callable[..., Any], *arguments: Any) -> Any:
    signal.alarm(JOB_LIMIT_S)  # unhandled, it ends this process even inside compiled code
    try:
        return job(*arguments)
    finally:
        signal.alarm(0)


@contextmanager
def _dask(address: str) -> Iterator[Pool]:
    try:
        from distributed import Client
    except ImportError:
        raise UsageProblem(
            tr("--scheduler needs the dask extra: pip install '.[lab,dask]'")
        ) from None
    try:
        client = Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UsageProblem(
            tr(
                "--scheduler: {reason}. Start `dask scheduler`, and give its address.",
                reason=os_reason(error),
            )
        ) from None
    with client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")  # sending the bytes is the point
        threads = _threads_of(client, address)
        submit = client.get_executor(pure=False).submit

        def check() -> None:
            _threads_of(client, address)

        yield Pool(submit, 2 * max(threads, 2), check)


def _threads_of(client: Any, address: str) -> int:
    """Return the cluster's number of threads, or raise Problem: Dask would wait for ever."""
    deadline = time.monotonic() + WORKER_WAIT_S
    with suppress(OSError, RuntimeError, CancelledError):  # the scheduler has gone
        while client.status == "running":
            if threads := sum(client.nthreads().values()):
                return int(threads)
            if time.monotonic() > deadline:
                raise Problem(
                    tr(
                        "The cluster has no worker. Start `dask worker {address}` and run this "
                        "again: it goes on where it stopped.",
                        address=address,
                    )
                )
            time.sleep(0.2)
    raise Problem(
        tr(
            "The scheduler at {address} has gone. Start it and run this again: it goes on where "
            "it stopped.",
            address=address,
        )
    )
