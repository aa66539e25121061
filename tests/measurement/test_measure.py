import numpy as np
import pytest
from measuring import KEPT, LENGTH, RATE, TAPS, audio, record, responses
from numpy.testing import assert_allclose

from unroom import Audio, InputError, excite, measure
from unroom.dsp.resample import resample
from unroom.evaluation.room_scores import rir_snr, snr
from unroom.evaluation.voices import voices
from unroom.measurement.excitation.signals import SIGNALS

RIRS = responses()
PLAYED = excite(2, RATE, LENGTH, duration=1)
TAKE = record(RIRS, PLAYED.samples, lead=0.5, tail=0.2)


def warns(room, words):
    return [words in warning for warning in room.warnings] == [True]


@pytest.mark.parametrize("ppm", [-200, 0, 50])
def test_start_and_drift_are_found_and_gains_and_delays_kept(ppm):
    rirs = responses(mics=2) * [[1], [0.1]]
    room = measure(audio(record(rirs, PLAYED.samples, lead=1.2, tail=0.1, ppm=ppm)), PLAYED, LENGTH)
    assert room.names == ("speaker-01", "speaker-02")
    assert room.warnings == ()
    assert snr(rirs, room.rirs) > 33
    quality = room.quality
    assert quality.accuracy_db == pytest.approx(rir_snr(rirs, room.rirs, RATE, align=True), abs=2)
    assert quality.fit_db == pytest.approx(36, abs=2)
    assert quality.drift_ppm == pytest.approx(ppm, abs=0.5)
    assert quality.delay_s == pytest.approx(1.2 * (1 + ppm / 1e6), abs=1e-4)
    levels = 10 * np.log10(np.sum(rirs**2, -1).mean(0))
    assert_allclose([speaker.level_db for speaker in quality.loudspeakers], levels, atol=0.1)
    assert_allclose([speaker.rt60_s for speaker in quality.loudspeakers], 0.08, rtol=0.2)


@pytest.mark.parametrize("signal", SIGNALS)
def test_every_signal_measures_the_room(signal):
    played = excite(2, RATE, LENGTH, signal=signal, duration=1)
    room = measure(audio(record(RIRS, played.samples, lead=0.3, tail=0.1)), played, LENGTH)
    assert rir_snr(RIRS, room.rirs, RATE) > 22
    assert room.warnings == ()
    assert (room.quality.drift_ppm is None) == ("sweep" in signal or signal == "dirac")


def test_speech_serves_as_the_signal():
    speech = resample(voices(2), 16000, RATE)[:, : 2 * RATE]
    room = measure(audio(record(RIRS, speech, lead=0.2, snr_db=50)), audio(speech), LENGTH)
    assert rir_snr(RIRS, room.rirs, RATE, align=True) > 12


def test_a_played_file_at_another_rate_leaves_the_unplayed_band_quiet():
    played = excite(2, 5000, LENGTH, duration=1)
    room = measure(audio(record(RIRS, resample(played.samples, 5000, RATE), lead=0.2)), played, LENGTH)
    truth, found = np.abs(np.fft.rfft([RIRS, room.rirs]))
    assert room.rate == RATE
    assert np.linalg.norm((found - truth)[..., 10:220]) < 0.05 * np.linalg.norm(truth[..., 10:220])
    assert np.linalg.norm(found[..., 300:]) < 0.5 * np.linalg.norm(truth[..., 300:])


def test_a_take_under_the_critical_duration_ranks_the_penalties_as_the_paper_does():
    rirs, played = responses(speakers=4), excite(4, RATE, LENGTH, signal="bernoulli", duration=0.18)
    take = audio(record(rirs, played.samples, snr_db=45)[:, : played.length])
    scores = {
        method: snr(rirs, measure(take, played, LENGTH, method=method, synchronous=True).rirs)
        for method in ("adaptive", "l1", "l2", "l1-decay", "l2-decay", "hybrid", "cut")
    }
    assert min(scores[method] for method in ("adaptive", "l1-decay", "l2-decay", "hybrid")) > 24
    assert 24 > scores["l1"] > 15
    assert scores["cut"] > 15
    assert scores["l2"] < 8


def test_rt60_reaches_the_methods_that_use_it():
    assert measure(audio(TAKE), PLAYED, LENGTH, method="l2-decay", rt60=0.2).settings["rt60"] == 0.2
    assert warns(measure(audio(TAKE), PLAYED, LENGTH, rt60=0.2), "ignored")


def test_synchronous_keeps_the_latency():
    rirs = np.roll(RIRS, 100, -1) * (np.arange(TAPS) >= 100)
    room = measure(audio(record(rirs, PLAYED.samples)), PLAYED, LENGTH, synchronous=True)
    assert snr(rirs, room.rirs) > 38


@pytest.mark.parametrize(
    ("signal", "method"), [("linear-sweep", "division"), ("dirac", "division"), ("mls", "mls")]
)
def test_classical_methods_gain_from_repeats(signal, method):
    def score(repeats):
        played = excite(2, RATE, LENGTH, signal=signal, duration=0.5, repeats=repeats)
        take = audio(record(RIRS, played.samples, snr_db=15))
        return rir_snr(RIRS, measure(take, played, LENGTH, method=method, synchronous=True).rirs, RATE)

    once = score(1)
    assert once > 12
    assert score(4) - once == pytest.approx(6, abs=1.5)


@pytest.mark.parametrize("method", ["adaptive", "division"])
def test_a_sweep_s_harmonics_are_cut_away(method):
    rirs, played = responses(speakers=1), excite(1, RATE, LENGTH, signal="sweep", level=0)
    octave = round(
        1.5 * RATE / np.log2(4000 / 20)
    )  # the second harmonic is the sweep itself, this much early
    distorted = played.samples + 0.2 * played.segment(octave, octave + played.length)
    room = measure(audio(record(rirs, distorted, lead=0.5, snr_db=50)), played, LENGTH, method=method)
    assert room.quality.fit_db < 20
    assert rir_snr(rirs, room.rirs, RATE) > 25


@pytest.mark.parametrize(
    ("signal", "method"), [("noise", "adaptive"), ("linear-sweep", "division"), ("mls", "mls")]
)
def test_a_repeat_spoiled_by_a_bang_is_dropped(signal, method):
    played = excite(2, RATE, LENGTH, signal=signal, duration=0.5, repeats=3)
    take, start = record(RIRS, played.samples, lead=0.2), round(0.2 * RATE) + round(0.42 * played.length)
    take[:, start : start + 400] += 30 * take.std() * np.random.default_rng(0).standard_normal(400)
    room = measure(audio(take), played, LENGTH, method=method)
    assert warns(room, "of repeat 2")
    assert rir_snr(RIRS, room.rirs, RATE) > 28


@pytest.mark.parametrize(("gain", "offset"), [(1e-4, 0), (32768, 0), (1, 0.5)])
def test_level_and_offset_change_nothing(gain, offset):
    usual = measure(audio(TAKE), PLAYED, LENGTH)
    assert snr(gain * usual.rirs, measure(audio(gain * TAKE + offset), PLAYED, LENGTH).rirs) > 55


def test_a_bare_cable_is_an_impulse_and_not_clipping():
    room = measure(audio(np.pad(PLAYED.samples, ((0, 0), (999, 999)))), PLAYED, LENGTH)
    assert_allclose(room.rirs, np.eye(2)[..., None] * (np.arange(TAPS) == KEPT), atol=1e-3)
    assert room.warnings == ()


@pytest.mark.parametrize(
    ("take", "words"),
    [
        (np.clip(TAKE, -2.5 * TAKE.std(), 2.5 * TAKE.std()), "clipped"),
        (TAKE[:, : round(1.2 * RATE)], "cut short"),
        (TAKE[:, round(0.8 * RATE) :], "0.30 s late"),
    ],
)
def test_a_damaged_take_is_used_with_a_warning(take, words):
    room = measure(audio(take), PLAYED, LENGTH)
    assert warns(room, words)
    assert snr(RIRS, room.rirs) > 30


def test_a_silent_loudspeaker_and_a_dead_microphone_are_named_and_left_silent():
    rirs = responses(mics=2) * [[[1], [0]], [[0], [0]]]
    room = measure(audio(record(rirs, PLAYED.samples, lead=0.1)), PLAYED, LENGTH)
    assert [warning.split(":")[0] for warning in room.warnings] == [
        "speaker-02 is silent",
        "Microphone 2 of the recording is dead",
    ]
    assert not room.rirs[rirs.any(-1) == 0].any()
    assert snr(rirs, room.rirs) > 38


def test_responses_too_short_for_the_room_are_reported():
    take = record(responses(rt60=0.4, taps=3200), PLAYED.samples, lead=0.1)
    assert any("too short" in warning for warning in measure(audio(take), PLAYED, LENGTH).warnings)


@pytest.mark.parametrize("synchronous", [False, True])
@pytest.mark.parametrize("signal", ["noise", "sweep"])
@pytest.mark.parametrize("heard", ["noise", "speech"])
def test_a_recording_of_something_else_is_refused(heard, signal, synchronous):
    speech = resample(voices(1), 16000, RATE)[:, : 2 * RATE]
    played = excite(2, RATE, LENGTH, signal=signal, duration=1, seed=5)
    with pytest.raises(InputError, match="not found"):
        measure(audio(speech if heard == "speech" else TAKE), played, LENGTH, synchronous=synchronous)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"recording": audio(np.zeros(8000))}, "silent"),
        ({"recording": audio(TAKE[:, :10])}, "nearly empty"),
        ({"recording": TAKE}, "unroom.Audio"),
        ({"played": audio(np.zeros(8000))}, "silent"),
        ({"rir_length": 0}, "--rir-length"),
        ({"method": "magic"}, "l1-decay"),
        ({"method": "mls"}, "maximum length"),
        ({"method": "l1", "settings": {"weight": -1}}, "weight"),
        ({"rt60": -1}, "--rt60"),
    ],
)
def test_bad_arguments_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        measure(**{"recording": audio(TAKE), "played": PLAYED, "rir_length": LENGTH, **change})


@pytest.mark.parametrize("seed", range(16))
def test_any_shape_gives_a_finite_room_or_a_refusal(seed):
    rng = np.random.default_rng(seed)
    speakers, samples, taps = (
        rng.integers(1, 4),
        int(10 ** rng.uniform(0, 3.6)),
        int(10 ** rng.uniform(1.3, 3)),
    )
    played = rng.standard_normal((speakers, samples))
    take = record(responses(2, speakers, 0.02, 200), played, lead=rng.choice([0, 0.1]))
    take = take[:, : rng.integers(take.shape[1] // 2, take.shape[1])] * [[1], [rng.integers(2)]]
    try:
        room = measure(audio(take), audio(played), taps / RATE, synchronous=bool(rng.integers(2)))
    except InputError as error:
        assert "not found" in str(error) or "nearly empty" in str(error)
    else:
        assert room.rirs.shape == (2, speakers, taps)
        assert np.isfinite([room.quality.fit_db, room.quality.accuracy_db]).all()


def test_another_tool_s_sweep_agrees_with_spectral_division(real_data):
    played = Audio.read(real_data / "files" / "sweep-played.wav")
    take = Audio.read(real_data / "files" / "sweep-recorded-binaural.wav")
    room = measure(take, played, 0.5)
    plain = np.fft.irfft(np.fft.rfft(take.samples, 1 << 20) / np.fft.rfft(played.samples, 1 << 20))
    start = round(room.quality.delay_s * take.rate)
    assert rir_snr(plain[:, None, start : start + 24000], room.rirs, take.rate) > 20


def test_a_start_between_two_samples_costs_nothing():
    size = 2 * TAKE.shape[1]
    late = np.fft.irfft(np.fft.rfft(TAKE, size) * np.exp(-2j * np.pi * 0.4 * np.fft.rfftfreq(size)))
    room = measure(audio(late[:, : TAKE.shape[1]]), PLAYED, LENGTH)
    assert rir_snr(RIRS, room.rirs, RATE, align=True) > 37


def test_noise_below_the_loudspeakers_range_is_not_kept():
    hertz = np.fft.rfftfreq(4 * TAPS, 1 / RATE)
    rirs = np.fft.irfft(np.fft.rfft(RIRS, 4 * TAPS) * (1j * hertz / (1j * hertz + 150)) ** 6)[..., :TAPS]
    room = measure(audio(record(rirs, PLAYED.samples, snr_db=20)), PLAYED, LENGTH, synchronous=True)
    gain = np.abs(np.fft.rfft(room.rirs, 4 * TAPS)) ** 2
    assert gain[..., hertz < 30].mean() < 1e-6 * gain.mean()
    assert snr(rirs, room.rirs) > 25
