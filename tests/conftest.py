"""Fixtures that every test may use."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from unroom.cli import THREAD_VARIABLES, run

for variable in THREAD_VARIABLES:  # before NumPy loads, as the command does
    os.environ.setdefault(variable, "1")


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
