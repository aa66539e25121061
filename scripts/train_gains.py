"""Train the networks that set the gains of `separate --near`, and write them into the package.

    python scripts/train_gains.py

All the material is synthetic: the packaged voices at other pitches and colours, generated noises, and
random rooms and arrays. No recording that the benchmarks use takes part, unless they use those voices.
"""

import argparse
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import soxr
from numpy.typing import NDArray
from scipy import fft

from unroom.dsp.convolution import convolve
from unroom.dsp.smoothing import logistic
from unroom.dsp.spectra import power
from unroom.evaluation.scenes import moving_image, scaled_below
from unroom.evaluation.shoebox import SPEED_OF_SOUND
from unroom.evaluation.voices import RATE, voices
from unroom.separation.near.beamformer import Beamformer, BeamformerOptions
from unroom.separation.near.gains import VERSION, WEIGHTS, activations

LENGTH = 6 * RATE
TAPS = 4096
POINTS = 1500  # drawn from each scene's spectrogram
HIDDEN = (24, 12)
BATCH = 1024
VOICES = voices()
TIMES = np.arange(LENGTH) / RATE


def wander(rng: np.random.Generator, knots: int, length: int = LENGTH) -> NDArray:
    return np.interp(np.linspace(0, knots - 1, length), np.arange(knots), rng.standard_normal(knots))


def coloured(rng: np.random.Generator, x: NDArray, tilt: float, ripple: float) -> NDArray:
    """`x` at an RMS of 1, after a filter of `tilt` dB per octave with random ripples of `ripple` dB."""
    octaves = np.log2(fft.rfftfreq(LENGTH, 1 / RATE) / 100 + 1)
    decibels = tilt * octaves + ripple * np.interp(octaves, np.linspace(0, 6.4, 12), rng.standard_normal(12))
    y = fft.irfft(fft.rfft(x) * 10 ** (decibels / 20))
    return y / y.std()


def speech(rng: np.random.Generator) -> NDArray:
    voice = soxr.resample(VOICES[rng.integers(len(VOICES))], RATE, RATE * rng.uniform(0.8, 1.25))
    voice = np.resize(np.roll(voice, rng.integers(len(voice))), LENGTH)
    voice = voice * 10 ** (4 * wander(rng, 20) / 20)
    talking = np.clip(8 * (wander(rng, 8) + rng.uniform(0, 2)), 0, 1)
    voice = coloured(rng, voice * (talking if talking.mean() > 0.2 else 1), rng.uniform(-2, 4), 5)
    breath = coloured(rng, rng.standard_normal(LENGTH), -3, 4) * (1 + 4 * np.abs(voice))
    rumble = coloured(rng, rng.standard_normal(LENGTH) * 2 ** wander(rng, 30), -30, 6)
    return voice + breath * 10 ** (-rng.uniform(25, 55) / 20) + rumble * 10 ** (-rng.uniform(8, 45) / 20)


def noise(rng: np.random.Generator) -> NDArray:
    """A hiss, a clatter, or a hum whose pitch wavers."""
    x, kind = rng.standard_normal(LENGTH), rng.integers(4)
    if kind == 1:
        x *= 10 ** (rng.uniform(2, 8) * wander(rng, rng.integers(5, 80)) / 20)
    elif kind == 2:
        hits = np.zeros(LENGTH)
        hits[rng.integers(LENGTH, size=20)] = rng.lognormal(0, 1, 20)
        x *= 0.1 + convolve(hits, np.exp(-TIMES[:TAPS] / rng.uniform(0.005, 0.08)))[:LENGTH]
    elif kind == 3:
        phase = np.cumsum(rng.uniform(50, 500) * (1 + rng.uniform(0, 0.1) * wander(rng, 12))) / RATE
        x = 0.3 * x + rng.standard_normal(16)[(phase % 1 * 16).astype(int)]
    return coloured(rng, x, rng.uniform(-6, 1), 5)


def responses(
    rng: np.random.Generator, mics: NDArray, places: NDArray, rt60: float, critical: float
) -> NDArray:
    """(mic, place, tap): a direct path, then plane waves that equal it at the `critical` distance."""
    waves, fine = 600, 8  # delays are rounded to 1 / fine samples
    arrivals = 0.003 + 0.22 * rng.random(waves) ** 1.5
    gains = rng.standard_normal(waves) * 10 ** (-3 * arrivals / rt60)
    lags = (mics @ directions(rng, waves).T) / SPEED_OF_SOUND
    distances = np.maximum(np.linalg.norm(mics[:, None] - places, axis=-1), 0.01)
    rirs = np.zeros((len(mics), len(places), TAPS * fine), np.float32)
    for mic, place in np.ndindex(distances.shape):
        delays = 0.004 + np.r_[distances[mic, place], np.zeros(waves)] / SPEED_OF_SOUND
        delays[1:] += distances[0, place] / SPEED_OF_SOUND + arrivals + lags[mic]
        heights = np.r_[1 / distances[mic, place], gains / np.linalg.norm(gains) / critical]
        np.add.at(rirs[mic, place], (delays * RATE * fine).astype(int), heights)
    return fft.irfft(fft.rfft(rirs)[..., : TAPS // 2 + 1])


def directions(rng: np.random.Generator, count: int) -> NDArray:
    vectors = rng.standard_normal((count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def scene(rng: np.random.Generator) -> tuple[NDArray, NDArray]:
    """The images (mic, sample) of a talker near the first microphone, and of the rest."""
    count = rng.choice([2, 2, 2, 2, 2, 3, 4, 6])
    spacing = np.clip(rng.lognormal(np.log(0.12), 0.7), 0.02, 1)
    ahead = directions(rng, 1)
    others = directions(rng, count - 1) - 1.5 * ahead
    others *= spacing * rng.uniform(0.8, 1.3, (count - 1, 1)) / np.linalg.norm(others, axis=1, keepdims=True)
    mics = np.concatenate([np.zeros((1, 3)), others])
    room = rng.uniform(0.12, 0.7), rng.uniform(0.4, 1.5)
    start = np.clip(spacing * rng.lognormal(np.log(0.4), 0.6), 0.01, 0.3)
    path = np.linspace(start, start * rng.lognormal(0, 0.9), 6 if rng.random() < 0.3 else 1).clip(0.01, 0.3)
    near = moving_image(speech(rng), responses(rng, mics, ahead * path[:, None], *room))[:, :LENGTH]

    rest = rng.standard_normal(near.shape) * rng.uniform(0.7, 1.4, (count, 1)) * 10 ** -rng.uniform(0.7, 3)
    for _ in range(rng.choice([0, 0, 1, 2, 3, 4, 4])):
        rirs = responses(rng, mics, directions(rng, 1) * (spacing + rng.uniform(0.6, 3)), *room)[:, 0]
        dry = speech(rng) if rng.random() < 0.4 else noise(rng)
        rest += convolve(dry, rirs / np.linalg.norm(rirs))[:, :LENGTH] * rng.lognormal(0, 0.5)
    rest = scaled_below(rest, near, rng.uniform(-3, 18) if rng.random() < 0.85 else rng.uniform(18, 60))
    if rng.random() < 0.08:  # the talker only listens, from some moment on
        near *= rng.uniform(-3, 3) > TIMES
    gains = 10 ** (rng.normal(0, 1, (count, 1)) / 20) / (near + rest).std()
    return (near * gains).astype(np.float32), (rest * gains).astype(np.float32)


def examples(rng: np.random.Generator, near: NDArray, rest: NDArray, online: bool) -> tuple[NDArray, NDArray]:
    """Features (feature, point) at points drawn by their energy, and the terms (6, point) of their error."""
    beamformer = Beamformer(BeamformerOptions(), RATE, online)
    equal = np.ones((len(near), 1, 1), np.float32)
    beam, remainder, features = beamformer.split(beamformer.stft.analyse(near + rest), equal)
    truth = np.roll(beamformer.stft.analyse(near), beamformer.delay, axis=1)
    truth[:, : beamformer.delay] = 0
    energy = power(beam + remainder).sum(0).ravel().astype(float)
    chances = energy**0.6 / (energy**0.6).sum()
    drawn = rng.choice(len(chances), POINTS, p=chances)
    a, b, s = (spectra.reshape(len(near), -1)[:, drawn] for spectra in (beam, remainder, truth))
    pairs = (a, a), (a, b), (b, b), (a, s), (b, s), (s, s)
    terms = np.array([(u * v.conj()).real.sum(0) for u, v in pairs]) / (chances[drawn] * energy.sum())
    return np.array([row.ravel()[drawn] for row in features]), terms.astype(np.float32)


def errors(gains: NDArray, terms: NDArray) -> tuple[NDArray, NDArray]:
    """|g0 beam + g1 remainder - truth|^2 at each point, and half its gradient in the gains."""
    slopes = gains[0] * terms[:2] + gains[1] * terms[1:3] - terms[3:5]
    return (gains * (slopes - terms[3:5])).sum(0) + terms[5], slopes


def gradients(layers: list[NDArray], features: NDArray, terms: NDArray) -> Iterator[NDArray]:
    """Of the summed error, from the last layer to the first."""
    outputs = activations(layers, features)
    gains = logistic(outputs[-1])
    back = errors(gains, terms)[1] * gains * (1 - gains)
    for layer, inputs in zip(layers[::-1], outputs[-2::-1], strict=True):
        yield np.concatenate([back @ inputs.T, back.sum(1, keepdims=True)], axis=1)
        back = (layer[:, :-1].T @ back) * (inputs > 0)


def train(rng: np.random.Generator, features: NDArray, terms: NDArray, epochs: int) -> list[NDArray]:
    """Minimise the scenes' mean error in dB with Adam, weighting each scene by its last error."""
    sizes = (len(features), *HIDDEN, 2)
    shapes = [(units, inputs + 1) for inputs, units in pairwise(sizes)]
    layers = [rng.normal(0, shape[1] ** -0.5, shape).astype(np.float32) for shape in shapes]
    moments = [np.zeros((2, *shape), np.float32) for shape in shapes]
    centre, spread = features.mean(1, keepdims=True), features.std(1, keepdims=True)
    features = (features - centre) / spread
    rows = np.ascontiguousarray(features.T)
    for epoch in range(epochs):
        scenes = zip(*(np.split(x, len(rows) // POINTS, axis=1) for x in (features, terms)), strict=True)
        error = np.array([errors(logistic(activations(layers, x)[-1]), t)[0].mean() for x, t in scenes])
        weighted = (terms / np.repeat(error + 3e-4, POINTS)).T.copy()  # 35 dB down is as good as none
        rate = 5e-3 * np.cos(np.pi / 2 * epoch / epochs) ** 2
        for batch in np.array_split(rng.permutation(len(rows)), len(rows) // BATCH):
            slopes = list(gradients(layers, rows[batch].T, weighted[batch].T))[::-1]
            for layer, slope, (mean, square) in zip(layers, slopes, moments, strict=True):
                mean += 0.1 * (slope - mean)
                square += 0.01 * (slope**2 - square)
                layer -= rate * (mean / (np.sqrt(square) + 1e-8) + 0.01 * layer)
    print(f"error on the training scenes: {np.mean(10 * np.log10(error + 1e-9)):.2f} dB")
    slopes, bias = layers[0][:, :-1] / spread.T, layers[0][:, -1:]
    return [np.concatenate([slopes, bias - slopes @ centre], axis=1), *layers[1:]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=600)
    parser.add_argument("--epochs", type=int, default=20)
    options = parser.parse_args()
    rng = np.random.default_rng(0)
    drawn: dict[str, list] = {"block": [], "online": []}
    for _ in range(options.scenes):
        near, rest = scene(rng)
        for name, found in drawn.items():
            found.append(examples(rng, near, rest, name == "online"))
    stored = {}
    for name, found in drawn.items():
        features, terms = (np.concatenate(parts, axis=1) for parts in zip(*found, strict=True))
        stored |= {f"{name}{k}": layer for k, layer in enumerate(train(rng, features, terms, options.epochs))}
    np.savez(WEIGHTS, version=VERSION, **stored)


if __name__ == "__main__":
    main()
