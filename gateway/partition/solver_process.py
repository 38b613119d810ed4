"""Moves the search for a least grouping out of the service's process.

Half of a solve is compiled code, which keeps the interpreter's lock for milliseconds at a time.
In a thread it would hold up every order, at each of the many times that the event loop wakes.
"""

import os
import subprocess
import sys
from multiprocessing.connection import Connection, Pipe
from time import monotonic

from margingate.engine.grouping.kept import Kept
from margingate.engine.grouping.legs import Grouping, Leg
from margingate.engine.grouping.solver import least
from margingate.gateway.logs import describe, log
from margingate.gateway.partition import solver_child

START_S = 30
RETRY_S = 60


class SolverProcess:
    """Serves one thread at a time, which does the work itself while no process will start."""

    def __init__(self) -> None:
        self.spent_s = 0.0
        self._child: tuple[subprocess.Popen[bytes], Connection] | None = None
        self._closed = False
        self._retry_at = 0.0

    def least(self, legs: list[Leg], schedule: int) -> tuple[Grouping, Kept]:
        """If the process dies of these legs this raises, as the service might die of them too."""
        socket = self.connect()
        if socket is None:
            return least(legs, schedule)
        try:
            grouping, kept, spent_s = solver_child.ask(socket, legs, schedule)
        except BaseException:
            self._discard()
            raise
        self.spent_s += spent_s
        return grouping, kept

    def connect(self) -> Connection | None:
        """Starts the process unless it is running, and waits until it is up."""
        if self._child is not None and self._child[0].poll() is not None:
            self._discard()
        if self._child is None and not self._closed and monotonic() >= self._retry_at:
            try:
                self._start()
            except (EOFError, OSError) as error:
                self._discard()
                self._retry_at = monotonic() + RETRY_S
                if not self._closed:
                    log.warning("no solver process; solving in a thread", error=describe(error))
        return None if self._child is None else self._child[1]

    def close(self) -> None:
        """From any thread. It cuts short a solve that is under way."""
        self._closed = True
        if (child := self._child) is not None:
            child[0].kill()
            child[0].wait()

    def _start(self) -> None:
        ours, theirs = Pipe()
        with theirs:
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", solver_child.__name__, str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                process_group=0,  # so that Ctrl-C leaves it to help the service drain
            )
        self._child = process, ours
        if self._closed or not ours.poll(START_S):
            raise TimeoutError(f"it was not up in {START_S} s")
        ours.recv_bytes()

    def _discard(self) -> None:
        child, self._child = self._child, None
        if child is not None:
            process, socket = child
            socket.close()
            process.kill()
            process.wait()
