"""Takes that hold the signal several times, or once in a long while, or that are no take at all."""

import numpy as np
import pytest
from measuring import LENGTH, RATE, audio, record, responses

from unroom import Audio, InputError, excite, measure
from unroom.evaluation.room_scores import rir_snr
from unroom.take import window

HERE, THERE = (responses(speakers=1, seed=seed) for seed in (0, 1))
PLAYED = excite(1, RATE, LENGTH, duration=0.6)


def plays(rooms, played=PLAYED, snr_db=25):
    takes = [record(rirs, played.samples, snr_db=snr_db, lead=0.3, seed=k) for k, rirs in enumerate(rooms)]
    return audio(np.hstack(takes))


@pytest.mark.parametrize("signal", ["noise", "sweep"])
def test_each_place_of_a_moved_loudspeaker_is_a_source(signal):
    played = excite(1, RATE, LENGTH, signal=signal, duration=0.6)
    room = measure(plays([HERE, 0.2 * THERE, HERE], played, 40), played, LENGTH)
    assert room.names == ("speaker-01-place-01", "speaker-01-place-02")
    assert rir_snr(np.hstack([HERE, 0.2 * THERE]), room.rirs, RATE) > 25
    assert room.band_errors.db.shape[0] == len(room.quality.loudspeakers) == 2
    assert room.quality.plays_s == pytest.approx(0.3 + np.arange(3) * (0.4 + played.length / RATE), abs=0.002)


def test_only_the_loudspeaker_that_moved_gets_a_second_source():
    played, before = excite(2, RATE, LENGTH, duration=0.8), responses()
    after = np.hstack([before[:, :1], responses(seed=1)[:, 1:]])
    names = measure(plays([before, after], played), played, LENGTH).names
    assert names == ("speaker-01", "speaker-02-place-01", "speaker-02-place-02")


def test_true_repeats_are_averaged():
    once, often = (measure(plays([HERE] * count), PLAYED, LENGTH) for count in (1, 4))
    scores = [rir_snr(HERE, room.rirs, RATE) for room in (once, often)]
    assert (often.names, often.warnings) == (("speaker-01",), ())
    assert scores[1] - scores[0] == pytest.approx(5.5, abs=1.5)
    assert often.quality.accuracy_db == pytest.approx(scores[1] - 1, abs=2)


def test_a_fault_of_one_play_says_which():
    take = plays([HERE, HERE]).samples[:, : -round(0.25 * RATE)]
    room = measure(audio(take), PLAYED, LENGTH)
    assert room.names == ("speaker-01",)
    assert room.warnings[0].startswith("In the play at 1.3 s: the recording is cut short")


def test_synchronous_says_that_it_leaves_later_plays_out():
    take = audio(plays([HERE, THERE]).samples[:, round(0.3 * RATE) :])
    room = measure(take, PLAYED, LENGTH, synchronous=True)
    assert rir_snr(HERE, room.rirs, RATE) > 30
    assert ["only the first" in warning for warning in room.warnings] == [True]


def test_a_long_take_is_read_in_blocks():
    heard, start, reads = record(HERE, PLAYED.samples).astype(np.float32), round(149.2 * RATE), []

    class Long:
        name, rate, channels, length, warnings = "long", RATE, 1, 240 * RATE, ()

        def segment(self, first, last):
            reads.append(last - first)
            noise = np.random.default_rng(first).standard_normal((1, last - first), np.float32)
            return window(heard, first - start, last - start) + 1e-3 * noise

    room = measure(Long(), PLAYED, LENGTH)
    assert room.quality.plays_s == pytest.approx([149.2])  # across the edge of a block
    assert rir_snr(HERE, room.rirs, RATE) > 30
    assert max(reads) < 35 * RATE


@pytest.mark.parametrize("signal", ["noise", "sweep"])
def test_swapped_files_are_named(signal):
    played = excite(1, RATE, LENGTH, signal=signal, duration=0.6)
    take = Audio(plays([HERE], played).samples, RATE, "take.wav")
    with pytest.raises(InputError, match=r"swapped: take\.wav is a recording"):
        measure(played, take, LENGTH)
