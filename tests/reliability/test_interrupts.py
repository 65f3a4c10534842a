"""Work that would not end for hours ends at Ctrl-C, and leaves the solvers fit for use."""

import signal
import sys
import threading
from contextlib import contextmanager

import numpy as np
import pytest
import torch

from torchjgse import graphical_lasso, simulate
from torchjgse.solvers import kernels
from torchjgse.solvers.interrupts import STOPPED, thread_watch
from torchjgse.solvers.threads import thread_map

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses an interval timer")

S = np.corrcoef(simulate(30, 100).series.T)


@contextmanager
def signal_soon(handler):
    """Call a signal handler after a little work."""
    earlier = signal.signal(signal.SIGVTALRM, handler)
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.2)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, earlier)


@pytest.fixture
def endless(monkeypatch):
    """Give the kernel a goal that it cannot reach. Yield a solve, and what the watches showed."""
    expected, alternate, stopped = graphical_lasso(S, 0.1).precision, kernels.alternate, []

    def without_end(*arguments):
        answer = alternate(*arguments[:-3], -1.0, np.int64(10**15), arguments[-1])
        stopped.append(bool(thread_watch()[STOPPED]))
        return answer

    with monkeypatch.context() as patch:
        patch.setattr(kernels, "alternate", without_end)
        patch.setattr(torch, "get_num_threads", lambda: 2)
        yield lambda _=None: graphical_lasso(S, 0.1), stopped
    np.testing.assert_array_equal(graphical_lasso(S, 0.1).precision, expected)


def test_ctrl_c_ends_a_kernel(endless):
    solve, stopped = endless
    with pytest.raises(KeyboardInterrupt), signal_soon(signal.default_int_handler):
        solve()
    assert stopped == [True]


def test_a_handler_that_returns_lets_the_kernel_go_on(endless):
    solve, stopped = endless
    calls = []

    def give_up_at_the_third(*_):
        calls.append(None)
        if len(calls) == 3:
            raise TimeoutError("my own")
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.05)

    with pytest.raises(TimeoutError, match="my own"), signal_soon(give_up_at_the_third):
        solve()
    assert stopped == [True]


def test_ctrl_c_ends_every_thread(endless):
    solve, stopped = endless
    threads = threading.active_count()
    with pytest.raises(KeyboardInterrupt), signal_soon(signal.default_int_handler):
        thread_map(solve, range(10))
    assert stopped == [True, True] and threading.active_count() == threads


def test_an_error_in_one_thread_ends_the_others(endless):
    solve, _ = endless
    with pytest.raises(ZeroDivisionError):
        thread_map(lambda item: solve() if item else 1 / item, range(4))
