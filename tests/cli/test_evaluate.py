import json

import numpy as np
import pytest

from unroom import Audio, Room
from unroom.dsp.convolution import convolve

RATE = 8000


@pytest.fixture
def tracks(tmp_path):
    """truth/ has three tracks, one silent; found/ has them 20 dB above noise, in another order."""
    rng = np.random.default_rng(0)
    anna, ben, noise = rng.normal(size=(3, 40_000))
    for name, samples in {"[bold]anna": anna, "ben": ben, "empty": 0 * anna}.items():
        Audio(samples, RATE).write(tmp_path / "truth" / f"{name}.wav")
    for name, samples in {"1": ben, "2": 0 * anna, "3": anna}.items():
        Audio(samples + 0.1 * noise, RATE).write(tmp_path / "found" / f"{name}.wav")
    return tmp_path / "truth", tmp_path / "found"


def test_json_has_the_pairing_the_scores_and_the_silent_reference(cli, tracks):
    result = json.loads(cli("evaluate", *tracks, "--json").stdout)
    assert [score["estimate"] for score in result["scores"]] == ["3", "1", "2"]
    assert result["mean"]["si_sdr"] == pytest.approx(20, abs=0.2)
    assert (result["scores"][2]["sdr"], result["scores"][2]["note"]) == (None, "the reference is silent")
    assert (result["format"], result["kind"]) == (1, "sources")


def test_the_table_keeps_names_as_text(cli, tracks):
    done = cli("evaluate", *tracks)
    assert done.returncode == 0
    assert all(word in done.stdout for word in ("[bold]anna", "SI-SDR", "Mean", "the reference is silent"))


def test_in_order_does_not_search(cli, tracks):
    result = json.loads(cli("evaluate", *tracks, "--json", "--in-order").stdout)
    assert [score["estimate"] for score in result["scores"]] == ["1", "2", "3"]


def test_single_files_of_unequal_lengths_get_a_warning(cli, tmp_path):
    samples = np.random.default_rng(1).normal(size=(2, 4000))
    Audio(samples, RATE).write(tmp_path / "a.wav")
    Audio(samples[:, :3900], RATE).write(tmp_path / "b.wav")
    done = cli("evaluate", tmp_path / "a.wav", tmp_path / "b.wav")
    assert "ISR" in done.stdout
    assert "b.wav has 3900 samples" in done.stderr


def test_rooms_get_both_snrs(cli, tmp_path):
    rng = np.random.default_rng(2)
    rirs, played = rng.normal(size=(2, 3, 300)), rng.normal(size=(3, 5000))
    Room(rirs, RATE).write(tmp_path / "truth")
    Room(0.9 * rirs, RATE).write(tmp_path / "found")
    Audio(played, RATE).write(tmp_path / "played.wav")
    Audio(1.01 * convolve(played, rirs).sum(1), RATE).write(tmp_path / "take.wav")
    words = ["evaluate", tmp_path / "truth", tmp_path / "found", "--rooms"]
    words += ["--played", tmp_path / "played.wav", "--recording", tmp_path / "take.wav"]
    result = json.loads(cli(*words, "--json").stdout)
    assert [result["rir_snr"], result["recording_snr"]] == pytest.approx([20, 40], abs=0.01)
    assert "40.00" in cli(*words).stdout


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["truth", "nowhere"], "nowhere does not exist"),
        (["truth", "found/1.wav"], "has 3 tracks"),
        (["truth", "."], "no audio files"),
        (["truth", "found", "--align"], "--rooms"),
        (["truth", "found", "--rooms", "--played", "found/1.wav"], "go together"),
    ],
)
def test_bad_input_gets_a_message(cli, tracks, monkeypatch, words, message):
    monkeypatch.chdir(tracks[0].parent)
    done = cli("evaluate", *words)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr


def test_a_reference_room_may_be_a_bare_array(cli, tmp_path):
    rirs = np.random.default_rng(3).normal(size=(2, 3, 300))
    np.save(tmp_path / "truth.npy", rirs)
    Room(0.9 * rirs, RATE).write(tmp_path / "found")
    words = ("evaluate", tmp_path / "truth.npy", tmp_path / "found", "--room-rate", RATE, "--json")
    assert json.loads(cli(*words, "--rooms").stdout)["rir_snr"] == pytest.approx(20, abs=0.01)
    assert "--room-rate is for scoring rooms" in cli(*words).stderr
