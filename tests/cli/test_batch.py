import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack

import numpy as np
import pytest
from stand_in import ThreadCounter, contents

from unroom import Audio
from unroom.jobs.local import run_locally

RATE = 8000
PATIENCE = 120  # seconds, for a loaded machine


def write_call(path, seed, seconds=1):
    """A talker who comes and goes near the first microphone, and noise near the second."""
    talker, noise = np.random.default_rng(seed).normal(size=(2, seconds * RATE))
    talker *= np.arange(len(talker)) % 4000 < 2000
    Audio(np.array([[1, 0.1], [0.2, 0.2]]) @ [talker, noise], RATE).write(path)


def statuses(out):
    state = json.loads((out / "batch.json").read_text())
    assert state["format"] == 1
    return {item["name"]: item["status"] for item in state["items"]}


def audio(out):
    return {name: data for name, data in contents(out).items() if name.endswith(".wav")}


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.005)
    return value


def test_a_bad_file_fails_alone_and_a_rerun_does_only_what_changed(cli, tmp_path):
    takes, out = tmp_path / "takes", tmp_path / "out"
    for seed, name in enumerate("abc"):
        write_call(takes / f"{name}.wav", seed)
    for name in ("bad.WAV", "._a.wav", "notes.txt"):
        (takes / name).write_text("not audio")
    words = ("batch", takes, "--near", "-o", out, "--workers", 1)

    done = cli(*words)
    assert done.returncode == 2
    assert "bad.WAV is not audio" in done.stderr and "3 done, 0 skipped, 1 failed" in done.stderr
    assert statuses(out) == {"a": "done", "b": "done", "bad": "refused", "c": "done"}
    assert not (out / "bad").exists()

    (takes / "bad.WAV").unlink()
    write_call(takes / "b.wav", 9)
    (out / "c/rest.wav").unlink()
    assert cli(*words).returncode == 0
    assert statuses(out) == {"a": "skipped", "b": "done", "c": "done"}
    assert "0 done, 3 skipped" in cli(*words).stderr
    assert "3 done, 0 skipped" in cli(*words, "--primary", 1).stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "--near"),
        (["--room", "nowhere"], "does not exist"),
        (["--near", "--scheduler", "x", "--workers", 2], "leave it out"),
    ],
)
def test_bad_usage_starts_nothing(cli, tmp_path, flags, message):
    write_call(tmp_path / "a.wav", 0)
    done = cli("batch", tmp_path, "-o", tmp_path / "out", *flags)
    assert done.returncode == 2 and message in done.stderr
    assert not (tmp_path / "out").exists()


def test_a_missing_extra_gets_its_install_line(cli, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    write_call(tmp_path / "a.wav", 0)
    done = cli("batch", tmp_path, "--near", "-o", tmp_path / "out", "--scheduler", "tcp://127.0.0.1:1")
    assert done.returncode == 2 and "[distributed]" in done.stderr


def test_a_process_that_dies_takes_no_other_job_with_it():
    outcomes = dict(
        run_locally({0: ThreadCounter(dies=True), 1: ThreadCounter(), 2: ThreadCounter()}, cores=2)
    )
    assert outcomes[0].status == "failed" and "died" in outcomes[0].error
    assert outcomes[1].warnings == outcomes[2].warnings == (1,)
    assert dict(run_locally({0: ThreadCounter()}, cores=4))[0].warnings == (4,)


@pytest.fixture
def dask(tmp_path):
    """`dask("worker", ...)` starts that command, on loopback, until the test ends."""
    pytest.importorskip("distributed")
    with ExitStack() as stack:

        def start(role, *words):
            shared = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            shared += ["--scheduler-file", tmp_path / "scheduler.json"]
            log = stack.enter_context((tmp_path / "dask.log").open("a"))
            process = subprocess.Popen(
                [sys.executable, "-m", "dask", role, *shared, *words], stderr=log, cwd=tmp_path
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        yield start


@pytest.mark.skipif(os.name != "posix", reason="sends signals")
def test_a_cluster_survives_a_killed_worker_and_matches_a_local_run(cli, command, dask, tmp_path):
    takes, out, contact = tmp_path / "takes", tmp_path / "out", tmp_path / "scheduler.json"
    for seed in range(4):
        write_call(takes / f"{seed}.wav", seed, seconds=20)
    dask("scheduler", "--port", "0")
    wait_for(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
    address = json.loads(contact.read_text())["address"]
    worker = ("worker", "--no-nanny", "--nthreads", "1", "--local-directory", tmp_path)

    victim = dask(*worker)
    words = [*command, "batch", "takes", "--near", "-o", "out", "--scheduler", address]
    with subprocess.Popen(words, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as batch:
        try:
            wait_for(lambda: batch.poll() is not None or list(out.glob("*/.unroom-partial/lock")))
            victim.send_signal(signal.SIGKILL)
            victim.wait()
            assert set(statuses(out).values()) != {"done"}
            dask(*worker)
            dask(*worker)
            messages = batch.communicate(timeout=PATIENCE)[1]
        finally:
            batch.kill()
    assert batch.returncode == 0, messages
    assert statuses(out) == dict.fromkeys("0123", "done")
    assert not list(out.rglob(".unroom*"))
    assert json.loads((out / "0/result.json").read_text())["timings"]["workers"] == 1

    assert cli("batch", takes, "--near", "-o", tmp_path / "local", "--workers", 1).returncode == 0
    assert len(audio(out)) == 8 and audio(out) == audio(tmp_path / "local")
