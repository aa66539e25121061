"""Files from separate recorders, through the command: --align and --bleed."""

import json
from pathlib import Path

import numpy as np
import pytest
from stand_in import write_bwf

from unroom import Audio, Room
from unroom.dsp.convolution import convolve
from unroom.dsp.resample import resample
from unroom.evaluation.room_scores import snr
from unroom.evaluation.voices import RATE, voices

DRY = voices(2)
RIRS = 0.01 * np.random.default_rng(0).normal(size=(2, 2, 300)) * np.exp(-np.arange(300) / 60)
RIRS[[0, 1, 0, 1], [0, 0, 1, 1], [60, 68, 68, 60]] += 1, 0.3, 0.3, 1
IMAGES = convolve(DRY, RIRS)[..., : DRY.shape[1]].astype(np.float32)  # (mic, source, sample)
HOST, GUEST = IMAGES.sum(1)
EARLY, OTHER_RATE = 0.75, 24_000  # of the guest's recorder


def as_guest(samples):
    return resample(np.pad(samples, (round(EARLY * RATE), 3 * RATE)), RATE, OTHER_RATE)


@pytest.fixture(autouse=True)
def chunks(tmp_path, monkeypatch):
    """host.wav is mono. The guest's handheld recorder is stereo, and starts earlier and stops later."""
    monkeypatch.chdir(tmp_path)
    return {
        "host": write_bwf("host.wav", HOST, RATE, 1000),
        "the guest": write_bwf("the guest.wav", as_guest(GUEST) * [[0.5], [1]], OTHER_RATE, 77),
    }


def result(folder="out"):
    return json.loads(Path(folder, "result.json").read_text())


def test_align_puts_the_chosen_channels_of_unlike_files_on_the_first_ones_clock(cli):
    words = ("dereverb", "host.wav", "the guest.wav", "--amount", 0, "--channels", "1,3", "-o", "both.wav")
    assert "add --align" in cli(*words).stderr
    assert cli(*words, "--align", "--report").returncode == 0
    both = Audio.read("both.wav")
    assert (both.channels, both.rate, both.length) == (2, RATE, len(HOST))
    assert snr(HOST, both.samples[0]) > 100
    travel = range(-8, 9)  # sound alone cannot tell an offset from its own way between the microphones
    assert max(snr(GUEST, np.roll(both.samples[1], lag)) for lag in travel) > 10
    assert result("both-files")["findings"]["clocks"]["channel-2"]["offset_seconds"] == pytest.approx(
        -EARLY, abs=1e-3
    )
    assert "-0.750" in Path("both-files/report.html").read_text("utf-8")


def test_align_with_a_room_gives_its_dry_sources(cli):
    Room(RIRS, RATE, ("a", "b")).write("room")
    words = ("--channels", "1,3", "--room", "room", "--method", "l1-min", "--align", "-o", "out")
    assert cli("separate", "host.wav", "the guest.wav", *words).returncode == 0
    assert snr(DRY, np.concatenate([Audio.read(f"out/{name}.wav").samples for name in "ab"])) > 15
