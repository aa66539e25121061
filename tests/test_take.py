import numpy as np
import pytest
from numpy.testing import assert_allclose

from unroom import Audio, InputError, Room, excite, measure, separate, separate_blind, separate_near
from unroom.take import survey

SOUND = np.random.default_rng(0).uniform(0.1, 0.3, (2, 4000)).astype(np.float32)


def test_digital_silence_is_no_extreme_of_a_take_with_an_offset():
    levels = survey(Audio(np.pad(SOUND, ((0, 0), (500, 1 << 18))), 8000))
    assert not levels.clipped.any()
    assert_allclose([levels.low, levels.high], [SOUND.min(1), SOUND.max(1)])
    assert_allclose([levels.offset, levels.rms], [SOUND.mean(1), SOUND.std(1)], rtol=1e-5)


def test_the_levels_of_silence_are_zero():
    assert not any(figure.any() for figure in vars(survey(Audio(0 * SOUND, 8000))).values())


def test_clipped_samples_are_marked_even_where_no_two_are_neighbours():
    noise = np.random.default_rng(1).normal(size=(2, 70_000)).astype(np.float32)
    noise[0] = noise[0].clip(-3.5, 3.5)
    assert np.array_equal(survey(Audio(noise, 8000)).cut_off(noise), np.abs(noise) == 3.5)


@pytest.mark.parametrize("shape", [np.sign, lambda sine: np.round(30_000 * sine) / 32768])
def test_a_square_or_a_sine_straight_down_a_cable_is_not_clipped(shape):
    assert not survey(Audio(shape(np.sin(np.arange(1, 48_000)[None] / 401.3)), 48_000)).clipped.any()


@pytest.mark.parametrize(
    "call",
    [
        separate_near,
        lambda array: separate_blind(array, 2),
        lambda array: separate(array, Room(np.ones((2, 1, 9)), 8000)),
        lambda array: measure(array, excite(1, 8000, 0.1), 0.1),
        lambda array: measure(Audio(SOUND, 8000), array, 0.1),
    ],
)
def test_a_bare_array_gets_a_message(call):
    with pytest.raises(InputError, match=r"is a ndarray\. Give unroom\.Audio\(samples, rate\)"):
        call(SOUND)
