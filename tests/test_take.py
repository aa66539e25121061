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
    assert not np.any(list(vars(survey(Audio(0 * SOUND, 8000))).values()))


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
