import numpy as np
import pytest

from unroom.dsp.smoothing import Timeline
from unroom.separation.near.sidelobes import cancel


@pytest.mark.parametrize(("online", "lags"), [(True, (0, 2)), (False, (-1, 0, 1, 2))])
def test_it_removes_what_the_references_predict_and_nothing_else(online, lags):
    rng = np.random.default_rng(0)
    own, *references = rng.normal(size=(3, 1003, 5, 2)).astype(np.float32).view(np.complex64)[..., 0]
    leak = (2 - 1j) * references[1] + sum((1 + 1j * lag) * np.roll(references[0], lag, 0) for lag in lags)
    weight, floor = np.ones(own.shape, np.float32), np.zeros((len(own), 1), np.float32)
    found, _ = cancel(Timeline(online, 100), own + leak, np.array(references), weight, floor + 1e-9)
    assert np.std((found - own)[500:]) < 0.25 * own.std()
