import numpy as np
import pytest
from numpy.testing import assert_allclose
from pyroomacoustics.experimental import measure_rt60

from unroom import InputError, Room
from unroom.evaluation.room_scores import snr
from unroom.evaluation.scenes import mix, moving_image
from unroom.evaluation.shoebox import shoebox
from unroom.evaluation.simulation import random_seats
from unroom.evaluation.voices import RATE, SECONDS, voices


def test_the_voices_differ_and_each_speaks_throughout():
    signals = voices()
    assert signals.shape == (5, SECONDS * RATE)
    assert np.abs(np.corrcoef(signals) - np.eye(5)).max() < 0.1
    assert signals.reshape(5, SECONDS, RATE).std(-1).min() > 0.2 * signals.std()


def test_mixing_matches_its_definition_and_the_noise_its_level():
    rng = np.random.default_rng(0)
    dry, room = rng.normal(size=(3, 500)), Room(rng.normal(size=(2, 3, 40)), 8000)
    clean = np.array([sum(map(np.convolve, rirs, dry)) for rirs in room.rirs])
    scene = mix(dry, room, snr=25)
    assert_allclose(sum(image.samples for image in scene.images.values()), clean, atol=1e-4)
    assert snr(clean, scene.mixture.samples) == pytest.approx(25, abs=0.05)
    assert_allclose(scene.sources["source-2"].samples[0], np.pad(dry[1], (0, 39)), atol=1e-6)


def test_a_moving_source_has_the_response_of_where_it_is():
    rng = np.random.default_rng(1)
    dry, stops = rng.normal(size=61), rng.normal(size=(2, 4, 5))
    slow = np.zeros((2, 65))
    for mic, tap, t in np.ndindex(2, 5, 61):
        slow[mic, t + tap] += dry[t] * np.interp(t / 20, range(4), stops[mic, :, tap])
    assert_allclose(moving_image(dry, stops), slow, atol=1e-5)


@pytest.mark.parametrize(("size", "rt60", "slack"), [((5, 4, 3), 0.25, 0.1), ((9, 5, 2.8), 0.6, 0.2)])
def test_a_shoebox_has_the_reverberation_time_asked_for(size, rt60, slack):
    room = shoebox(size, rt60, [(1.3, 1.7, 1.2), (2, 1.1, 1.5)], [(3.4, 2.9, 1.4)], 8000)
    measured = np.mean([measure_rt60(rir, 8000, 30) for rir in room.rirs[:, 0]])
    assert measured == pytest.approx(rt60, rel=slack)


def test_an_anechoic_shoebox_delays_and_weakens_with_distance():
    metres = 343 * np.array([20, 60]) / 8000
    near, far = shoebox((5, 4, 3), 0, [(1 + d, 2, 1) for d in metres], [(1, 2, 1)], 8000).rirs[:, 0]
    assert (near.argmax(), far.argmax()) == (60, 100)
    assert near.max() / far.max() == pytest.approx(3, rel=0.02)


@pytest.mark.parametrize(
    ("size", "rt60", "seat", "message"),
    [
        ((5, 4, 3), 0.3, (6, 1, 1), "not inside"),
        ((5, 4, 3), 0.3, (1, 1, 1), "stands on a microphone"),
        ((5, 4, 3), 9, (2, 2, 2), "orders of reflection"),
        ((5, 4, 3), -1, (2, 2, 2), "RT60"),
        ((5, 4, 0), 0.3, (2, 2, 2), "size"),
    ],
)
def test_impossible_shoeboxes_are_refused(size, rt60, seat, message):
    with pytest.raises(InputError, match=message):
        shoebox(size, rt60, [(1, 1, 1)], [seat], 8000)


@pytest.mark.parametrize("seed", range(5))
def test_drawn_seats_stay_inside_any_room(seed):
    rng = np.random.default_rng(seed)
    size = rng.uniform(0.5, 6, 3)
    seats = random_seats(size, size * rng.uniform(0.05, 0.95, 3), 6, seed)
    assert np.all((seats > 0) & (seats < size))
