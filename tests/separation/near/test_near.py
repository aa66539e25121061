import numpy as np
import pytest
from blind_scenes import RATE, assert_resumes, audio, call, meeting, snr, tracks
from numpy.testing import assert_allclose, assert_array_equal

from unroom import InputError, separate_near
from unroom.dsp.resample import resample
from unroom.separation.near import plan as near
from unroom.separation.pipeline import images

MODES = [{}, {"online": True}, {"method": "mrf"}, {"method": "mrf", "online": True}]


def talker(samples, rate=RATE, **options):
    return tracks(separate_near(audio(samples, rate), **options))[0]


@pytest.mark.parametrize(("options", "least"), list(zip(MODES, [16, 15, 11, 10], strict=True)))
def test_it_separates_and_adds_up(options, least):
    images = call()
    result = separate_near(audio(images.sum(0)), **options)
    assert list(result.sources) == ["near", "rest"] and not result.warnings
    assert snr(images[0], tracks(result)[0]) > least
    assert_allclose(tracks(result).sum(0), images.sum(0), atol=1e-7)
    assert result.findings.get("latency_ms", 0) <= 64 and ("latency_ms" in result.findings) == (
        "online" in options
    )


@pytest.mark.parametrize("online", [False, True])
def test_the_primary_is_found_on_any_channel(online):
    images = call(4)[:, [2, 3, 0, 1]] * np.float32([[1.2], [1], [0.9], [1.1]])
    result = separate_near(audio(images.sum(0)), online=online)
    assert result.findings["primary"] == 3
    assert snr(images[0], tracks(result)[0]) > 15


def test_the_primary_can_be_overridden():
    images = call()
    result = separate_near(audio(images.sum(0)), primary=2)
    assert result.findings["primary"] == 2 and snr(images[0], tracks(result)[0]) < 5
    with pytest.raises(InputError, match="channels 1 to 2"):
        separate_near(audio(images.sum(0)), primary=3)


@pytest.mark.parametrize("online", [False, True])
def test_a_clean_take_is_unharmed(online):
    assert snr(call()[0], talker(call()[0], online=online)) > 30


@pytest.mark.parametrize("options", MODES)
def test_level_and_offset_change_nothing(options):
    mixture = call().sum(0)[:, :RATE]
    usual = talker(mixture, **options)
    for gain in (1e-4, 32768):
        assert snr(gain * usual, talker(gain * mixture, **options)) > 50
    assert snr(usual, talker(mixture + np.float32([[0.2], [-0.1]]), **options)) > 40


@pytest.mark.parametrize("options", MODES)
def test_digital_silence_stays_silent_and_costs_little(options):
    places = np.repeat([0, 2 * RATE], 3 * RATE)
    images = np.insert(call(), places, 0, axis=-1)
    found = talker(images.sum(0), **options)
    assert not found[:, : 2 * RATE].any() and not found[:, 6 * RATE : 7 * RATE].any()
    assert snr(images[0], found) > snr(call()[0], talker(call().sum(0), **options)) - 1


@pytest.mark.parametrize("rate", [8000, 44_100, 96_000])
@pytest.mark.parametrize("online", [False, True])
def test_other_rates(rate, online):
    images = resample(call()[..., : 2 * RATE], RATE, rate)
    assert snr(images[0], talker(images.sum(0), rate, online=online)) > 13


@pytest.mark.parametrize("options", MODES)
@pytest.mark.parametrize("length", [3, 700])
def test_tiny_takes(options, length):
    found = talker(call().sum(0)[:, 9000 : 9000 + length], **options)
    assert found.shape == (2, length) and np.isfinite(found).all()


def test_blocks_agree_with_the_whole_and_resume(monkeypatch):
    mixture = np.tile(call().sum(0), 2)
    whole = talker(mixture)
    monkeypatch.setattr(images, "BLOCK_SECONDS", 3)
    assert snr(whole, talker(mixture, workers=2)) > 22
    assert_resumes(near.plan_near(audio(mixture)))
    assert_resumes(near.plan_near(audio(mixture), online=True))


def test_a_dead_or_copied_channel_is_left_out():
    mixture = call().sum(0)
    result = separate_near(audio([0 * mixture[0], mixture[1], mixture[0], -0.5 * mixture[1]]))
    assert ["dead" in result.warnings[0], "copy of channel 2" in result.warnings[1]] == [True, True]
    assert result.findings["primary"] == 3
    found = tracks(result)[0]
    assert snr(call()[0], found[[2, 1]]) > 16 and not found[0].any()
    assert_allclose(found[3], -0.5 * found[1], atol=1e-6)


@pytest.mark.parametrize(("gains", "cause"), [([1, 1], "copy"), ([1, 0], "dead"), ([0, 0], "dead")])
def test_one_useful_channel_is_passed_on_with_a_warning(gains, cause):
    samples = np.outer(gains, call()[0, 0]).astype(np.float32)
    result = separate_near(audio(samples))
    assert cause in result.warnings[0]
    assert_array_equal(tracks(result)[0], samples)


def test_mono_is_refused_and_distant_talkers_get_a_warning():
    with pytest.raises(InputError, match=r"take\.wav has one channel"):
        separate_near(audio(call()[0, :1]))
    assert "--sources" in separate_near(audio(meeting(2, spacing=0.05).sum(0))).warnings[0]


def test_the_findings_of_the_paper_and_its_three_inferences():
    images = call()

    def score(**settings):
        return snr(images[0], talker(images.sum(0), method="mrf", settings=settings))

    soft, hard = score(), score(mask="hard")
    assert soft > hard and soft > score(edges=False)
    assert score(inference="gibbs") == pytest.approx(soft, abs=0.3)
    assert score(inference="cut") == pytest.approx(hard, abs=0.7)
    assert score(inference="gibbs", seed=1) == score(inference="gibbs", seed=1) != score(inference="gibbs")
