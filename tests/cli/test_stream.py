import io
import subprocess
import sys

import numpy as np
import pytest
from blind_scenes import RATE, call, snr

from unroom.cli import run

FLAGS = ["stream", "--rate", str(RATE), "--channels", "2", "--format"]


@pytest.fixture
def pipe(monkeypatch, capsysbinary):
    def through(data, *flags):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(data))))
        return run([*FLAGS, *flags]), *capsysbinary.readouterr()

    return through


@pytest.mark.parametrize(("name", "dtype", "scale"), [("f32le", "<f4", 1), ("s16le", "<i2", 32768)])
def test_the_output_matches_the_input(pipe, name, dtype, scale):
    images = scale * call()[:, ::-1, :-7]
    status, out, err = pipe(images.sum(0).T.astype(dtype).tobytes(), name)
    assert (status, err) == (0, b"")
    assert snr(images[0], np.frombuffer(out, dtype).reshape(-1, 2).T) > 15


def test_odd_endings_and_bad_input(pipe):
    assert pipe(b"", "s16le") == (0, b"", b"")
    status, out, err = pipe(bytes(43), "s16le")
    assert (status, out) == (0, bytes(40)) and b"last 3 bytes" in err
    status, out, err = pipe(np.full(8, np.nan, "<f4").tobytes(), "f32le")
    assert (status, out) == (2, b"") and b"NaN" in err
    assert pipe(b"", "f32le", "--method", "none")[0] == 2
    assert pipe(call()[0, 0].repeat(2).tobytes(), "f32le")[2].count(b"copy of channel 1") == 1


def test_it_flushes_as_it_goes_and_ends_quietly_on_a_closed_pipe(command):
    data = call().sum(0)[:, :4000].T.tobytes()
    ends = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([*command, *FLAGS, "f32le"], **ends) as process:
        process.stdin.write(data[:-3])
        process.stdin.flush()
        ready = 8 * (4000 - 1024)
        assert len(process.stdout.read(ready)) == ready
        process.stdout.close()
        process.stdin.write(data[-3:])
        process.stdin.close()
        assert (process.wait(), process.stderr.read()) == (0, b"")
