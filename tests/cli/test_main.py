import subprocess
import sys

import pytest

import unroom
from unroom.cli import COMMANDS, build_app


def test_version(cli):
    assert cli("--version").stdout.strip() == unroom.__version__


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_an_example(cli, name):
    usage, *rest = cli(name, "--help").stdout.splitlines()
    assert f"unroom {name}" in usage
    assert any(f"unroom {name} " in line for line in rest)


def test_an_unknown_command_gets_the_nearest(cli):
    done = cli("seperate")
    assert done.returncode == 2 and "separate" in done.stderr


@pytest.mark.parametrize("shell", ["bash", "zsh", "fish"])
def test_completion_knows_the_flags(shell):
    script = build_app().generate_completion(shell=shell)
    assert "rir-length" in script and "scheduler" in script


def test_help_loads_nothing_heavy():
    code = (
        "import sys; from unroom.cli import COMMANDS, run\n"
        "for name in COMMANDS: run([name, '--help'])\n"
        "sys.exit(sorted({'numpy', 'numba', 'scipy', 'matplotlib'} & set(sys.modules)) or None)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
