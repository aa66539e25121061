import unicodedata

import numpy as np
import pytest
import soundfile as sf
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from unroom import InputError, Room
from unroom.io.paths import safe_names
from unroom.separation.known_room.lead_in import without_lead_in

RATE = 16000
RIRS = np.random.default_rng(0).normal(size=(2, 3, 400)).astype(np.float32)


@pytest.fixture
def folder(tmp_path):
    Room(RIRS, RATE, ["seat-2", "seat-10", "Zoé, left"]).write(tmp_path / "room")
    return tmp_path / "room"


def test_a_folder_as_people_leave_it(folder):
    (folder / "seat-2.wav").unlink()
    sf.write(folder / "seat-2.W64", RIRS[:, 0, :300].T, RATE, "FLOAT")
    for name in ("._seat-2.wav", "Thumbs.db", "notes.txt", ".DS_Store", "export.sofa"):
        (folder / name).write_bytes(b"\0\5\26\7")
    (folder / "takes.wav").mkdir()
    sf.write(folder / "takes.wav" / "take.wav", np.ones(9), RATE)
    room, expected = Room.read(folder), RIRS.copy()
    expected[:, 0, 300:] = 0
    assert_array_equal(room.rirs, expected)
    assert (room.names, room.rate, room.warnings) == (("seat-2", "seat-10", "Zoé, left"), RATE, ())


@pytest.mark.parametrize(
    ("pick", "positions"),
    [
        ("3,1", [2, 0]),
        (2, [1]),
        ([np.int64(3), "seat-10"], [2, 1]),
        ("Zoé, left", [2]),
        ("SEAT-2.wav, 2", [0, 1]),
    ],
)
def test_pick_by_name_or_number(folder, pick, positions):
    assert_array_equal(Room.read(folder, pick).rirs, RIRS[:, positions])


def test_pick_ignores_how_accents_are_stored(tmp_path):
    Room(RIRS, RATE, ["a", "b", unicodedata.normalize("NFD", "Zoé")]).write(tmp_path)
    assert_array_equal(Room.read(tmp_path, "Zoé").rirs, RIRS[:, 2:])


@pytest.mark.parametrize(
    ("pick", "message"),
    [
        ("0", "from 1 to 3"),
        (4, "from 1 to 3"),
        (-1, "from 1"),
        ("bob", "seat-2, seat-10"),
        ("1,seat-2", "twice"),
        ("", "no source"),
    ],
)
def test_a_bad_pick_lists_the_choices(folder, pick, message):
    with pytest.raises(InputError, match=message):
        Room.read(folder, pick)


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (np.ones(50), "has 1 channels"),
        (np.full((50, 2), np.nan), "NaN"),
        (np.zeros((31 * RATE, 2)), "at most 30 s"),
    ],
)
def test_an_odd_file_is_named_and_can_be_passed_over(folder, samples, message):
    sf.write(folder / "zz.wav", samples, RATE, "FLOAT")
    with pytest.raises(InputError, match=rf"z\.wav.*{message}"):
        Room.read(folder)
    assert Room.read(folder, "1,2").names == ("seat-2", "seat-10")


def test_no_room(tmp_path):
    with pytest.raises(InputError, match="holds no impulse responses"):
        Room.read(tmp_path)
    sf.write(tmp_path / "a.wav", np.zeros(9), RATE)
    with pytest.raises(InputError, match="only silence"):
        Room.read(tmp_path)


def test_files_at_two_rates_keep_their_gain(tmp_path):
    for rate in (16000, 48000):
        sf.write(tmp_path / f"{rate}.wav", 1.0 * (np.arange(rate // 10) == rate // 100), rate, "FLOAT")
    room = Room.read(tmp_path)
    assert_allclose(room.rirs.sum(-1), 1, atol=1e-3)
    assert room.rirs.argmax(-1).tolist() == [[480, 480]]
    assert room.rate == 48000 and "differ in sample rate" in room.warnings[0]


def save_air(path, response, **info):
    savemat(path, {"h_air": response[None].astype(float), "air_info": {"fs": RATE, "room": "office", **info}})


def test_aachen_files_pair_into_left_and_right(tmp_path):
    for source, ear in np.ndindex(3, 2):
        name = f"air_office_{1 - ear}_1_{source + 1}.mat"
        save_air(tmp_path / name, RIRS[ear, source], channel=1 - ear, distance=source, filename=name)
    room = Room.read(tmp_path)
    assert_array_equal(room.rirs, RIRS)
    assert room.names == ("air_office_1_1", "air_office_1_2", "air_office_1_3")
    assert_array_equal(Room.read(tmp_path / "air_office_0_1_2.mat").rirs, RIRS[1:, 1:2])


def test_other_and_fuzzed_matlab_files_get_a_message(tmp_path):
    path, rng = tmp_path / "a.mat", np.random.default_rng(1)
    savemat(path, {"x": np.ones(3)})
    with pytest.raises(InputError, match="lacks h_air"):
        Room.read(path)
    save_air(path, RIRS[0, 0], channel=0)
    original = path.read_bytes()
    for size in rng.integers(1, len(original) - 8, 60):
        path.write_bytes(original[:size])
        with pytest.raises(InputError, match=r"a\.mat"):
            Room.read(path)


def test_writing_again_removes_only_the_earlier_sources(folder):
    (folder / "notes.txt").write_text("mine")
    Room(RIRS[:, :1], RATE, ["a"]).write(folder)
    assert sorted(path.name for path in folder.iterdir()) == ["a.wav", "notes.txt", "room.json"]


@pytest.mark.parametrize(
    ("rirs", "names", "message"),
    [
        (RIRS[0], (), r"\(mic, source, tap\)"),
        (RIRS.T, (), "transpose"),
        (RIRS, ["a"], "3 sources but 1 names"),
        (RIRS * np.inf, (), "infinity"),
        (np.broadcast_to(0.0, (100, 1000, 100_000)), (), "taps in all"),
    ],
)
def test_unusable_arrays_get_a_message(rirs, names, message):
    with pytest.raises(InputError, match=message):
        Room(rirs, RATE, names)


def test_fuzzed_names_are_distinct_visible_files_in_their_folder(tmp_path):
    rng = np.random.default_rng(2)
    pieces = [
        "..",
        "/",
        "\\",
        ".",
        " ",
        "a",
        "A",
        "-2",
        "é" * 150,
        "\0",
        "\n",
        "C:",
        "nul",
        "\udc80",
        "~",
        "",
    ]
    names = safe_names("".join(pieces[k] for k in rng.integers(0, 16, rng.integers(4))) for _ in range(300))
    for name in names:
        (tmp_path / f"{name}.wav").touch(exist_ok=False)
    assert len({path.name.casefold() for path in tmp_path.glob("[!.]*")}) == 300
    assert safe_names(names) == names


def test_real_files(real_data):
    shapes = {
        "air-meeting-srir.sofa": (2, 1, 32767),
        "air-office-right.mat": (1, 1, 32767),
        "mit-kemar.sofa": (2, 710, 512),
    }
    for name, shape in shapes.items():
        assert Room.read(real_data / "files" / name).rirs.shape == shape


def test_aachen_phone_files_pair_in_order(tmp_path):
    for source, mic in np.ndindex(2, 2):
        name = f"air_phone_office_{('hfrp', 'hhp')[source]}_{mic + 1}.mat"
        save_air(tmp_path / name, RIRS[mic, source], channel=mic + 1, position=source, filename=name)
    room = Room.read(tmp_path)
    assert_array_equal(room.rirs, RIRS[:, :2])
    assert room.names == ("air_phone_office_hfrp", "air_phone_office_hhp")


def test_pick_by_words_that_only_one_name_has(tmp_path):
    Room(RIRS, RATE, ["BBCRD_LR_M+000", "BBCRD_LR_M-030_SSR", "BBCRD_LR_UM+000"]).write(tmp_path)
    assert Room.read(tmp_path, "m-030,M+000").names == ("BBCRD_LR_M-030_SSR", "BBCRD_LR_M+000")
    with pytest.raises(InputError, match="3 sources like 'LR'"):
        Room.read(tmp_path, "LR")


def with_lead_in(seconds):
    """Noise 50 dB down, then from `seconds` on: a weak direct sound, and 5 ms later a strong reflection."""
    start = round(seconds * RATE)
    rirs = 1e-3 * np.random.default_rng(3).normal(size=(2, 3, start + 900))
    rirs[1, 0, start], rirs[:, 0, start + 80], rirs[:, 1, start + 300] = 0.05, 1, 0.3  # the third is dead
    return Room(rirs, RATE)


def test_a_lead_in_goes_but_for_two_milliseconds():
    room = with_lead_in(1.0)
    trimmed = without_lead_in(room)
    assert_array_equal(trimmed.rirs, room.rirs[..., RATE - 32 :])
    assert "0.998 s" in trimmed.warnings[0] and "--keep-delay" in trimmed.warnings[0]
    assert without_lead_in(trimmed) is trimmed


def test_a_delay_that_a_room_explains_stays():
    hall, one_far = with_lead_in(0.14), with_lead_in(0.5)
    one_far.rirs[:, 2, 100] = 0.2
    assert without_lead_in(hall) is hall and without_lead_in(one_far) is one_far


@pytest.mark.parametrize("name", ["room", "room.sofa"])
def test_only_own_rooms_keep_a_long_delay(tmp_path, name):
    room = with_lead_in(0.3)
    room.write(tmp_path / name)
    assert_array_equal(without_lead_in(Room.read(tmp_path / name).resampled(RATE)).rirs, room.rirs)
    sf.write(tmp_path / "export.wav", room.rirs[:, 0].T, RATE, "FLOAT")
    export = Room.read(tmp_path / "export.wav")
    assert (export.rirs.shape[2], without_lead_in(export).rirs.shape[2]) == (5700, 932)


def test_a_real_export_starts_at_its_peak(real_data):
    room = without_lead_in(Room.read(real_data / "files" / "export-with-lead-in.wav"))
    assert 0.002 <= np.abs(room.rirs).argmax() / room.rate < 0.003
