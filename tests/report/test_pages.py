import base64
import csv
import io
import re
import tracemalloc

import numpy as np
import pytest
import soundfile

from unroom import Audio, Room
from unroom.evaluation.room_scores import snr
from unroom.evaluation.voices import RATE
from unroom.io.outputs import Outputs
from unroom.report import deck
from unroom.report.overview import COLUMNS, ROWS, activity, height_of, overview, spans
from unroom.report.separation import write_separation_report
from unroom.report.spreadsheet import write_csv


def played(page):
    """The samples (channel, sample) behind each player."""
    urls = re.findall(r'src="data:audio/wav;base64,([^"]*)"', page.read_text("utf-8"))
    return [soundfile.read(io.BytesIO(base64.b64decode(url)), always_2d=True)[0].T for url in urls]


@pytest.mark.parametrize(("gain", "offset"), [(1e-6, 0), (1, 0.4), (32768 * 30, 0)])
def test_any_level_plays_loud_and_clean(write_report, turns, gain, offset):
    mixture = turns.sum(0)
    heard, loud, soft = played(
        write_report(gain * mixture + offset, {"a": gain * turns[0], "b": gain * turns[1] / 9})
    )
    assert 0.8 < np.abs(heard).max() < 1
    assert snr(mixture - mixture.mean(), heard[0] * mixture.std() / heard.std()) > 50
    assert soft.std() / loud.std() == pytest.approx(turns[1].std() / turns[0].std() / 9, rel=0.01)


def test_one_bang_does_not_silence_the_rest(write_report, turns):
    mixture = turns.sum(0)
    mixture[5000] = 100
    assert played(write_report(mixture, {"a": turns[0]}))[1].max() > 0.1


@pytest.mark.filterwarnings("error::UserWarning")
def test_dry_tracks_play_at_their_level_in_the_mixture(write_report, turns):
    room = Room(np.array([1e-3, 50]).reshape(1, 2, 1) * np.eye(1, 400), RATE, ("话者", "b"))
    mixture, *tracks = played(
        write_report(turns.sum(0), {"a": turns[0] * 1e3, "b": turns[1] / 50}, room=room)
    )
    assert snr(mixture, sum(tracks)) > 50


def test_many_channels_play_as_the_two_loudest(write_report, turns):
    mixture = np.array([0, 0.5, 0.1, 1])[:, None] * turns[0]
    page = write_report(mixture, {"a": mixture})
    for left, right in played(page):
        assert left.std() / right.std() == pytest.approx(0.5, rel=0.01)
    assert "microphones 2 and 4" in page.read_text("utf-8")


@pytest.mark.parametrize(("rate", "length"), [(4000, 1), (44100, 300), (96001, 20000), (384000, 5000)])
@pytest.mark.parametrize("gain", [0, 1])
def test_odd_rates_short_takes_and_silence_make_a_page(write_report, rate, length, gain):
    samples = gain * np.random.default_rng(0).normal(size=(2, length))
    page = write_report(samples, {"a": samples}, rate=rate)
    assert [track.shape[0] for track in played(page)] == [2, 2]
    assert not re.search(r"\b(nan|inf)\b", re.sub(r'"data:[^"]*"', "", page.read_text("utf-8")))


@pytest.mark.parametrize("rate", [4000, 11025, 96001, 384000])
def test_copies_beside_the_page_keep_their_length_at_any_rate(write_report, monkeypatch, rate):
    monkeypatch.setattr(deck, "EMBEDDED_SAMPLES", 0)
    samples = np.random.default_rng(0).normal(size=(2, rate // 2))
    copy = write_report(samples, {"a": samples[0]}, rate=rate).parent / "report/track-2.ogg"
    assert soundfile.info(copy).duration == pytest.approx(0.5, abs=1e-3)


def test_a_tone_is_drawn_at_its_time_and_height():
    time = np.arange(10 * RATE) / RATE
    picture = overview(
        Audio(np.sin(2 * np.pi * 2000 * time) * np.exp(-(((time - 7) / 0.05) ** 2)), RATE)
    ).picture
    row, column = np.unravel_index(picture.argmax(), picture.shape)
    assert (row + 0.5) / ROWS == pytest.approx(height_of(2000, RATE), abs=0.01)
    assert (column + 0.5) / picture.shape[1] == pytest.approx(0.7, abs=0.001)


def test_activity_follows_turns_and_ignores_leakage(turns):
    tracks = [*(turns + 0.05 * turns[::-1]), 0.02 * turns.sum(0)]
    first, second, nobody = map(spans, activity([overview(Audio(track, RATE)) for track in tracks]))
    assert sum(width for _, width in first) > 0.35 < sum(width for _, width in second)
    assert sum(first[-1]) < 0.54
    assert second[0][0] > 0.46
    assert nobody == []


class LongTake:
    """Ten minutes that are never in memory."""

    name, rate, channels, length, warnings = "long.wav", 8000, 1, 600 * 8000, ()

    def segment(self, start, stop):
        return np.sin(np.arange(start, stop)[None] * 0.3).astype(np.float32)


def test_a_long_take_makes_a_light_page_in_little_memory(tmp_path, write_report, turns):
    write_report(turns[0], {"a": turns[0]})  # imports are not what is measured
    tracemalloc.start()
    with Outputs(tmp_path / "long") as outputs:
        write_separation_report(outputs, LongTake(), {"a": LongTake()}, method="test")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        files = outputs.commit()["files"]
    assert peak < 4 * LongTake.length
    assert (tmp_path / "long/report.html").stat().st_size < 200_000
    assert files == ["report/track-1.ogg", "report/track-2.ogg", "report.html"]
    assert soundfile.info(tmp_path / "long" / files[1]).frames == LongTake.length
    assert overview(LongTake()).picture.shape == (ROWS, COLUMNS)


@pytest.mark.parametrize("seconds", [0.01, 6.3, 59, 3600, 40 * 3600])
def test_the_ruler_fits_a_phone(seconds):
    places, labels = zip(*deck.time_ticks(seconds), strict=True)
    assert len(set(labels)) == len(labels) <= deck.MOST_TICKS
    assert max(places) < 0.95


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    names = ["=1+1", "+a", "-b", "@c", " =d", 'e,"f"\ng', "zoë"]
    write_csv(tmp_path / "a.csv", ["name", "sdr"], [[name, -1.5] for name in names])
    with (tmp_path / "a.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["name"] for row in rows] == [f"'{name}" for name in names[:5]] + names[5:]
    assert {row["sdr"] for row in rows} == {"-1.5"}


def test_digital_silence_stays_silent_beside_an_offset(write_report, turns):
    sound = turns.sum(0)
    sound[99] = -0.4
    mixture = np.pad(sound + 0.4, (RATE, 0))
    silence, heard = np.split(played(write_report(mixture, {"a": mixture}))[0][0], [RATE])
    assert not silence.any() and snr(sound, heard * sound.std() / heard.std()) > 40
