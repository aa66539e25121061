import numpy as np
import pytest

from unroom.dsp.convolution import convolve
from unroom.evaluation.people import draw_person
from unroom.evaluation.room_scores import snr
from unroom.evaluation.simulation import people_scene
from unroom.evaluation.voices import RATE, voices

SIZE = np.array([6.0, 5, 3])


@pytest.mark.parametrize("seed", range(4))
def test_a_person_sits_off_the_mark_and_sways_slowly_inside_the_room(seed):
    seat, times = np.array([0.05, 4.95, 1.2]), np.arange(6000) / 100
    person = draw_person(seat, SIZE, 0.1, 0.03, times, np.random.default_rng(seed))
    assert np.linalg.norm(person.poses.mean(0) - seat) == pytest.approx(0.1)
    assert np.linalg.norm(person.poses[-1] - person.poses[0]) == pytest.approx(0.06)
    assert np.all((person.poses > 0) & (person.poses < SIZE))
    assert 0 <= person.course.min() < 1 and 5 < person.course.max() <= 6
    assert np.abs(np.diff(person.course)).max() * 100 < 8  # cm a second


@pytest.mark.parametrize(("off_mark", "sway"), [(0.1, 0), (0, 0.03), (0.3, 0.03)])
def test_the_reference_through_the_seats_direct_path_is_what_the_first_microphone_hears(off_mark, sway):
    dry = voices(1)[:, : 3 * RATE]
    scene = people_scene(dry, RATE, rt60=0, off_mark=off_mark, sway=sway, seed=1)
    heard, rir = scene.mixture.samples[0], scene.room.rirs[0, 0]
    assert snr(heard, convolve(scene.sources["seat-1"].samples[0], rir)[: len(heard)]) > 25
    assert snr(heard, np.resize(convolve(dry[0], rir), len(heard))) < 18
