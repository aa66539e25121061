"""What Windows and macOS do differently, with stand-ins; and other people's rooms through the command."""

import errno
import io
import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile as sf
from numpy.testing import assert_array_equal
from scipy.signal import fftconvolve

from unroom import Audio, Room
from unroom.cli import run

RATE = 8000
RNG = np.random.default_rng(0)
RIRS = np.pad(RNG.normal(size=(2, 2, 240)) * np.exp(-np.arange(240) / 12), ((0, 0), (0, 0), (16, 0)))
RIRS[:, :, 16] = 2
TAKE = fftconvolve(RIRS, 0.02 * RNG.normal(size=(1, 2, RATE)), axes=2).sum(1)
QUICK = ("--method", "duet", "--workers", 1)


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Audio(TAKE, RATE).write("take.wav")
    Room(RIRS, RATE, ["Łukasz", "[ben]"]).write("room")


def tracks(cli, *flags, take="take.wav"):
    done = cli("separate", take, *QUICK, "-o", "out", *flags)
    assert done.returncode == 0, done.stderr
    names = json.loads(Path("out/result.json").read_bytes())["sources"]
    return np.array([sf.read(f"out/{name}.wav")[0] for name in names]), done.stderr


def test_redirected_output_is_utf_8_under_any_code_page(monkeypatch):
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert run(["inspect", "room", "--json"]) == 0
    assert "Łukasz" in [source["name"] for source in json.loads(sys.stdout.buffer.getvalue())["sources"]]
    assert "Łukasz".encode() in sys.stderr.buffer.getvalue()


@pytest.mark.parametrize("flags", [[], ["--json"]])
@pytest.mark.parametrize("number", [errno.EINVAL, errno.EPIPE])
def test_a_closed_pipe_ends_the_command_quietly(monkeypatch, capsys, flags, number):
    class Closed(io.FileIO):
        def write(self, data):
            if os.path.samestat(os.fstat(self.fileno()), os.stat("pipe")):  # noqa: PTH116
                raise OSError(number, os.strerror(number))
            return len(data)

    with io.TextIOWrapper(Closed("pipe", "w"), "utf-8") as stdout, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", stdout)
        assert run(["inspect", "room", *flags]) == 0
    assert "error" not in capsys.readouterr().err


def test_names_may_start_with_a_bracket(cli):
    expected, _ = tracks(cli, "--room", "room", "--pick", "1")
    Path("take.wav").rename("[live] take.wav")
    Path("room").rename("{room}")
    found, _ = tracks(cli, "--room", "{room}", "--pick", "[ben]", take="[live] take.wav")
    assert_array_equal(found, expected)


def test_a_drive_without_inode_numbers(cli, monkeypatch):
    expected, stat = tracks(cli, "--room", "room")[0], os.stat

    def unnumbered(*arguments, **options):
        status = stat(*arguments, **options)
        times = {name: getattr(status, name) for name in ("st_mtime_ns", "st_ctime_ns", "st_mtime")}
        return os.stat_result((status[0], 0, *status[2:]), times)

    monkeypatch.setattr(os, "stat", unnumbered)
    assert_array_equal(tracks(cli, "--room", "room")[0], expected)


@pytest.mark.parametrize("suffix", [".wav", ".sofa", ".npy"])
def test_a_room_of_more_files_than_may_be_open(suffix):
    resource = pytest.importorskip("resource")
    Path("many").mkdir()
    for number in range(60):
        path = f"many/{number}{suffix}"
        if suffix == ".npy":
            np.save(path, RIRS[:, 0])
        else:
            (Room(RIRS[:, :1], RATE) if suffix == ".sofa" else Audio(RIRS[:, 0], RATE)).write(path)
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (len(list(Path("/dev/fd").iterdir())) + 30, limits[1]))
    try:
        assert Room.read("many", rate=RATE).rirs.shape == (2, 60, 256)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


@pytest.mark.parametrize("pattern", ["hall/hall_{}_ir_{}.wav", "hall/{}/mic{}.wav"])
def test_separate_regroups_unasked_and_the_others_on_request(cli, pattern):
    for mic, source in np.ndindex(2, 2):
        Audio(RIRS[mic, source], RATE).write(pattern.format(("anna", "ben")[source], mic + 1))
    found, said = tracks(cli, "--room", "hall")
    assert_array_equal(found, tracks(cli, "--room", "room", "--pick", "2,1")[0])
    assert "2 microphones" in said and "regrouped" in said
    for words in (["inspect", "hall"], ["simulate", "take.wav", "--room", "hall", "-o", "scene"]):
        assert "--regroup" in cli(*words).stderr
        done = cli(*words, "--regroup")
        assert done.returncode == 0 and "regrouped" in done.stderr
    assert Audio.read("scene/mixture.wav").channels == 2


def test_a_lead_in_is_removed_unless_it_is_to_be_kept(cli):
    expected, _ = tracks(cli, "--room", "room", "--pick", "2,1")
    np.save("late.npy", np.pad(RIRS, ((0, 0), (0, 0), (RATE // 4, 0))))
    found, said = tracks(cli, "--room", "late.npy", "--room-rate", RATE)
    assert_array_equal(found, expected)
    assert "first 0.250 s were removed" in said
    kept, said = tracks(cli, "--room", "late.npy", "--room-rate", RATE, "--keep-delay")
    assert "removed" not in said and not np.allclose(kept, expected)
