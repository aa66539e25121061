"""Fixtures that every test may use."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from unroom.cli import run
from unroom.jobs.threads import limit_library_threads

limit_library_threads()  # before NumPy loads, as the command does


@pytest.fixture
def cli(capsys):
    """`cli("separate", path, ...)` runs the command in this process: returncode, stdout and stderr."""

    def call(*words):
        capsys.readouterr()
        status = run([str(word) for word in words])
        return subprocess.CompletedProcess(words, status, *capsys.readouterr())

    return call


@pytest.fixture(scope="session")
def command():
    """The words that start the command as a process of its own, for tests of pipes and signals."""
    return [sys.executable, "-m", "unroom"]


@pytest.fixture(scope="session")
def real_data():
    """The folder of real recordings and rooms that UNROOM_TEST_DATA names."""
    if "UNROOM_TEST_DATA" not in os.environ:
        pytest.skip("UNROOM_TEST_DATA is not set")
    return Path(os.environ["UNROOM_TEST_DATA"])
