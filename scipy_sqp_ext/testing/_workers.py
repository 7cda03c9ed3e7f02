"""Running jobs in processes that may hang or crash without taking the others along."""

import multiprocessing
import pickle
import signal
import sys
import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from multiprocessing.connection import Connection, wait
from typing import Any

# A forked worker inherits the jobs, lambdas and all. Only on Linux is forking safe.
START_METHOD = "fork" if sys.platform == "linux" else "spawn"
_STARTED = "started"
_POLL_SECONDS = 0.1

# A job does its set-up when called, and returns the part that is on the clock.
Job = Callable[[], Callable[[], Any]]


def _serve(jobs: Sequence[Job], pipe: Connection, parents_end: Connection) -> None:
    parents_end.close()  # So that this process sees the end of input if the parent dies.
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    while True:
        try:
            work = jobs[pipe.recv()]()
            pipe.send(_STARTED)
            pipe.send(work())
        except (EOFError, ConnectionError):
            return


class _Worker:
    """One process, which does one job after another."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        context: Any = multiprocessing.get_context(START_METHOD)
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(jobs, far_end, self.pipe))
        try:
            self.process.start()
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise ValueError(
                "On this platform, problems and methods reach a worker by pickling, which failed "
                f"({error}). Give them by name, define them at module level, or use workers=0."
            ) from error
        finally:
            far_end.close()

    def begin(self, index: int) -> None:
        self.index, self.deadline = index, float("inf")
        self.pipe.send(index)

    def answer(self, seconds: float) -> Any:
        """Return the job's result, an exception if it is lost, or None if it is still running."""
        try:
            while self.pipe.poll():
                message = self.pipe.recv()
                if not isinstance(message, str):
                    return message
                self.deadline = time.monotonic() + seconds
        except (EOFError, ConnectionError):
            self.process.join(1)
            return ChildProcessError(f"the process died with exit code {self.process.exitcode}")
        return TimeoutError() if time.monotonic() > self.deadline else None

    def stop(self) -> None:
        self.process.kill()
        self.process.join()
        self.pipe.close()


def run_jobs(
    jobs: Sequence[Job], workers: int, seconds: float
) -> Generator[tuple[int, Any], None, None]:
    """Yield each job's index and result as it finishes; with no workers, from this process.

    A job still running after `seconds` is killed and yields a TimeoutError. One whose process
    dies yields a ChildProcessError. Results must not be strings or None.
    """
    if not workers:
        yield from enumerate(job()() for job in jobs)
        return
    waiting = deque(range(len(jobs)))
    busy: list[_Worker] = []
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                busy.append(_Worker(jobs))
                busy[-1].begin(waiting.popleft())
            wait([worker.pipe for worker in busy], _POLL_SECONDS)
            for worker in busy.copy():
                if (answer := worker.answer(seconds)) is None:
                    continue
                yield worker.index, answer
                if waiting and not isinstance(answer, Exception):
                    worker.begin(waiting.popleft())
                else:
                    worker.stop()
                    busy.remove(worker)
    finally:
        for worker in busy:
            worker.stop()
