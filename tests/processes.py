"""Start real processes in milliseconds, as forks of one that has done the imports."""

import multiprocessing
import os
import signal
import sys
import time

import pytest

needs_fork = pytest.mark.skipif(sys.platform == "win32", reason="It needs fork and SIGKILL.")


def context():
    result = multiprocessing.get_context("forkserver")
    result.set_forkserver_preload(
        [
            "basketppmx._simulation.simulate",
            "basketppmx._live.enrollment",
            "filelock",
            "pyarrow.parquet",
            "pytest",
            "scipy.special",
        ]
    )
    return result


def start(function, *arguments, **options):
    process = context().Process(target=function, args=arguments, kwargs=options)
    process.start()
    return process


def exit_code(process):
    process.join(120)
    process.kill()
    return process.exitcode


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def die_at(name, call):
    """Make this process kill itself at call number `call` of `os.<name>`, before it has effect."""
    real, calls = getattr(os, name), []

    def fatal(*arguments):
        calls.append(arguments)
        if len(calls) == call:
            os.kill(os.getpid(), signal.SIGKILL)
        return real(*arguments)

    setattr(os, name, fatal)
