"""Synthetic rooms and takes for the tests of measuring."""

import numpy as np
from scipy import fft

from unroom import Audio
from unroom.dsp.convolution import convolve

RATE, LENGTH, TAPS = 8000, 0.1, 800
KEPT = 16  # taps before the earliest arrival: 2 ms


def responses(mics=1, speakers=2, rt60=0.08, taps=TAPS, seed=0):
    """A direct sound, the earliest at tap `KEPT`, then exponentially decaying noise."""
    rng = np.random.default_rng(seed)
    rirs = np.zeros((mics, speakers, taps))
    for mic, speaker in np.ndindex(mics, speakers):
        delay = KEPT + 3 * mic + 7 * speaker
        times = np.arange(taps - delay) / RATE
        rirs[mic, speaker, delay:] = 0.03 * rng.standard_normal(len(times)) * 10 ** (-3 * times / rt60)
        rirs[mic, speaker, delay] = 0.3
    return rirs


def record(rirs, played, *, snr_db=35, lead=0.0, ppm=0, tail=0.0, seed=1):
    """What a recorder hears that starts `lead` seconds early and whose clock is `ppm` fast."""
    heard = convolve(rirs, played.astype(float)).sum(1)
    noise = heard.std() * 10 ** (-snr_db / 20)
    heard = np.pad(heard, ((0, 0), (round(lead * RATE), round(tail * RATE))))
    if ppm:  # on a million samples, the drift is a whole number of them
        size = 1_000_000 // np.gcd(ppm, 50)
        stretched = size + ppm * size // 1_000_000
        assert heard.shape[1] <= size
        heard = fft.irfft(fft.rfft(heard, size), stretched)[:, : heard.shape[1]] * stretched / size
    return heard + noise * np.random.default_rng(seed).standard_normal(heard.shape)


def audio(samples):
    return Audio(samples, RATE)
