import numpy as np
import pytest
from pystoi import stoi

from unroom import Audio, evaluate
from unroom.evaluation import intelligibility
from unroom.evaluation.voices import RATE, voices

CLEAN = voices(2).astype(float)
NOISY = CLEAN + 0.5 * CLEAN[::-1]


def test_estoi_follows_the_pairing_and_leaves_the_global_generator_alone():
    before = np.random.get_state()[1:3]  # noqa: NPY002
    scores = evaluate([Audio(voice, RATE) for voice in CLEAN], NOISY[::-1])
    np.testing.assert_equal(np.random.get_state()[1:3], before)  # noqa: NPY002
    expected = [stoi(clean, noisy, RATE, extended=True) for clean, noisy in zip(CLEAN, NOISY, strict=True)]
    assert [score.estoi for score in scores] == pytest.approx(expected, abs=1e-4)


def test_there_is_none_without_a_rate_or_for_a_moment_of_sound():
    assert evaluate(CLEAN, NOISY)[0].estoi is None
    moment = Audio(CLEAN[0, RATE : RATE + 3000], RATE)
    assert evaluate([moment], [moment])[0].estoi is None


def test_pieces_of_a_long_track_count_by_their_speech(monkeypatch):
    hiss = 1e-5 * np.random.default_rng(0).normal(size=(2, CLEAN.shape[1]))
    clean, noisy = np.r_[CLEAN[0], hiss[0], CLEAN[1]], np.r_[NOISY[0], hiss[1], CLEAN[1]]
    monkeypatch.setattr(intelligibility, "PIECE_SECONDS", 6)
    found = intelligibility.estoi(Audio(clean, RATE), Audio(noisy, RATE))
    assert found == pytest.approx(stoi(clean, noisy, RATE, extended=True), abs=0.02)
