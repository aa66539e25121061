import doctest

import numpy as np
import pytest
import soundfile as sf
from numpy.testing import assert_allclose, assert_array_equal

from unroom import Audio, InputError, Room

CLEAN = np.random.default_rng(0).integers(-128, 128, (3, 500)) / 128


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "samples",
    [
        CLEAN,
        CLEAN.astype(np.float32),
        CLEAN.astype(">f8"),
        CLEAN.tolist(),
        list(CLEAN),
        read_only(CLEAN),
        np.asfortranarray(CLEAN),
        np.repeat(CLEAN, 2, axis=1)[:, ::2],
        (CLEAN * 2**15).astype(np.int16),
        (CLEAN * 2**31).astype(np.int32),
        (CLEAN * 128 + 128).astype(np.uint8),
    ],
)
def test_every_kind_of_array_gives_the_same_audio(samples):
    audio = Audio(samples, np.float64(8000))
    assert_array_equal(audio.samples, CLEAN)
    assert audio.samples.dtype == np.float32 and audio.samples.flags.c_contiguous and type(audio.rate) is int
    assert not np.shares_memory(audio.samples, samples)


def test_a_list_of_whole_numbers_is_one_channel_as_it_stands():
    assert Audio([1, -20000, 3], 8000).samples.tolist() == [[1, -20000, 3]]


@pytest.mark.parametrize(
    ("samples", "rate", "message"),
    [
        (CLEAN.T, 8000, "transpose"),
        (CLEAN[:1].T, 8000, "transpose"),
        (CLEAN[None], 8000, r"\(channel, sample\)"),
        (np.zeros((2, 0)), 8000, "empty"),
        ([[1, 2], [3]], 8000, "unequal"),
        (CLEAN * 1j, 8000, "complex"),
        ("take.wav", 8000, r"\.read"),
        ([0, np.nan], 8000, "NaN"),
        ([0, 1e300], 8000, "infinity"),
        (np.zeros((200, 300)), 8000, "200 channels"),
        (CLEAN, 44.1, "44.1 Hz"),
        (CLEAN, np.nan, "nan Hz"),
        (CLEAN, "8000", "sample rate"),
    ],
)
def test_unusable_arrays_get_a_message(samples, rate, message):
    with pytest.raises(InputError, match=message):
        Audio(samples, rate)


@pytest.mark.parametrize("seed", range(20))
def test_any_shape_rate_level_and_silence_survives_a_file(tmp_path, seed):
    rng = np.random.default_rng(seed)
    channels, length = rng.integers(1, 20), int(10 ** rng.uniform(0, 5))
    samples = 10 ** rng.uniform(-6, 5) * (rng.normal(size=(channels, length)) + rng.normal())
    samples[:, : rng.integers(length + 1)] = 0
    audio = Audio(samples, rng.choice([8000, 11025, 44100, 96000, 192000]))
    audio.write(tmp_path / "new folder" / "a.WAV")
    for again in (
        Audio.read(tmp_path / "new folder" / "a.WAV"),
        Audio(sf.read(tmp_path / "new folder" / "a.WAV", always_2d=True)[0].T, audio.rate),
    ):
        assert_array_equal(again.samples, audio.samples)
        assert (again.rate, again.warnings) == (audio.rate, ())


@pytest.mark.parametrize(("name", "container"), [("a.flac", "FLAC"), ("a.aiff", "AIFF")])
def test_the_name_chooses_the_format_and_nothing_clips(tmp_path, name, container):
    Audio(CLEAN, 8000).write(tmp_path / name)
    with pytest.raises(InputError, match="would clip"):
        Audio(2 * CLEAN, 8000).write(tmp_path / name)
    with pytest.raises(InputError, match="no format"):
        Audio(CLEAN, 8000).write(tmp_path / "a.mp3")
    assert sf.info(tmp_path / name).format == container
    assert_allclose(Audio.read(tmp_path / name).samples, CLEAN, atol=1e-6)
    assert [path.name for path in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize("public", [Audio, Room, InputError])
def test_the_example_in_a_docstring(public, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(public.__doc__, {}, public.__name__, None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
