"""Spreads the site agents over processes, since the solvers hold Python's lock. No result depends on the spread."""

import gc
import multiprocessing
import os
import signal
import sys
import traceback
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any, Generic, TypeVar

from ...inputs.errors import InputError, RunError

H = TypeVar("H")
T = TypeVar("T")

_RUNS_A_WORKER = 5
_AGENTS_A_WORKER = 2
"""With fewer, passing messages between processes takes longer than it saves."""


def count_workers(asked: int | None, agents: int) -> int:
    """Workers are forks that inherit the agents, which is safe only on Linux."""
    if asked is not None and asked < 1:
        raise InputError(f"workers is {asked}; it must be at least 1.")
    if sys.platform != "linux" or multiprocessing.current_process().daemon:
        return 1
    return max(min(asked or min(len(os.sched_getaffinity(0)), agents // _AGENTS_A_WORKER), agents), 1)


def _answer(task: Callable[..., Any], worker: object, arguments: tuple[Any, ...]) -> tuple[Any, Exception | None]:
    try:
        return task(worker, *arguments), None
    except Exception as error:
        return None, error


class WorkerPool(Generic[H]):
    """The first worker stays in this process and each other moves to its own."""

    def __init__(self, workers: Sequence[H]) -> None:
        self.local = workers[0]
        self._pipes: list[Connection] = []
        self._processes: list[BaseProcess] = []
        for worker in workers[1:]:
            ours, theirs = multiprocessing.Pipe()
            self._pipes.append(ours)
            process = multiprocessing.get_context("fork").Process(
                target=self._serve, args=(worker, theirs), daemon=True
            )
            with warnings.catch_warnings():
                # The threads that Python warns of are the idle pools of numpy and pyarrow.
                warnings.filterwarnings("ignore", "This process .* is multi-threaded", DeprecationWarning)
                process.start()
            theirs.close()
            self._processes.append(process)

    def ask(self, task: Callable[..., T], arguments: Sequence[tuple[Any, ...]]) -> list[T]:
        """Call `task(worker, *arguments)` on all workers at once, each with its own arguments."""
        try:
            for pipe, own in zip(self._pipes, arguments[1:], strict=True):
                pipe.send((task, own))
            # The others' answers are read even after an error here, or the next question would get them.
            answers = [_answer(task, self.local, arguments[0]), *(pipe.recv() for pipe in self._pipes)]
        except (EOFError, ConnectionError):
            raise RunError("A worker process died, perhaps for lack of memory. Try --workers 1.") from None
        for _, error in answers:
            if error is not None:
                raise error
        return [answer for answer, _ in answers]

    def close(self) -> None:
        for pipe, process in zip(self._pipes, self._processes, strict=True):
            pipe.close()
            process.kill()
            process.join()

    def _serve(self, worker: H, pipe: Connection) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        gc.freeze()
        # With these closed, the pipe ends when the main process does, however it dies.
        for inherited in self._pipes:
            inherited.close()
        try:
            while True:
                task, arguments = pipe.recv()
                answer, error = _answer(task, worker, arguments)
                if error is not None:
                    error.add_note("".join(traceback.format_exception(error)))
                pipe.send((answer, error))
        except (EOFError, ConnectionError):
            return


def deal_out(agents: Sequence[T], workers: int) -> list[list[T]]:
    """Agents that stand together in a scenario are often linked, and their mail is cheapest within one process. They
    are often alike too, so a few are dealt out singly, or one worker might get all the hard ones."""
    run = max(len(agents) // (workers * _RUNS_A_WORKER), 1)
    return [[agent for at, agent in enumerate(agents) if at // run % workers == own] for own in range(workers)]


def merged(answers: Sequence[Mapping[str, T]], order: Iterable[str]) -> dict[str, T]:
    """All workers' answers, in an order that does not depend on the workers."""
    joined = {name: answer for part in answers for name, answer in part.items()}
    return {name: joined[name] for name in order if name in joined}
