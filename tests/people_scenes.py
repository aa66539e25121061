"""People who sit off their marks and sway, for the tests of dry tracks."""

from functools import cache

import numpy as np

from unroom.evaluation.scores import evaluate
from unroom.evaluation.shoebox import arc
from unroom.evaluation.simulation import people_scene
from unroom.evaluation.voices import RATE, voices

SIZE, CENTRE = (4.6, 3.8, 2.6), np.array([2.3, 1.8, 1.0])


@cache
def table(mics=4, radius=0.1, talkers=3, off_mark=0.1, sway=0.02):
    """Five seconds round a ring of microphones; a pair has all the talkers on one side."""
    angles = np.linspace(35, 145, talkers) if mics == 2 else np.linspace(20, 380, talkers, endpoint=False)
    return people_scene(
        voices(talkers)[:, : 5 * RATE],
        RATE,
        size=SIZE,
        rt60=0.35,
        mics=arc(CENTRE, radius, np.linspace(0, 360, mics, endpoint=False)),
        seats=arc(CENTRE + np.array([0, 0, 0.3]), 1.3, angles),
        off_mark=off_mark,
        sway=sway,
        snr=35,
    )


def rows(tracks):
    return np.concatenate([track.samples for track in tracks.values()])


def scores(truth, tracks, permute=False):
    """Each talker's SDR. The tracks are made 2 ms late, as a shift towards the microphones is no error."""
    return np.array([score.sdr for score in evaluate(truth, np.roll(tracks, 32, -1), permute=permute)])


def level_db(tracks, truth):
    return 20 * np.log10(tracks.std(-1) / truth.std(-1))
