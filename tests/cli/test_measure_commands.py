import json
import sys
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
from measuring import LENGTH, RATE, audio, record, responses

from unroom import Audio, Room, excite
from unroom.evaluation.room_scores import snr

RIRS = responses(mics=2)


@pytest.fixture
def measuring(cli, tmp_path, monkeypatch):
    """The words of a `measure` command whose files are in the working folder."""
    monkeypatch.chdir(tmp_path)
    done = cli(
        "excite", "--speakers", 2, "--rate", RATE, "--rir-length", LENGTH, "--duration", 1, "-o", "played.wav"
    )
    assert done.stdout == "Duration 1.00 s; critical duration 0.20 s; one-by-one sweeps 3.20 s\n"
    audio(record(RIRS, Audio.read("played.wav").samples, lead=0.4)).write("take.wav")
    return ["measure", "take.wav", "--played", "played.wav", "--rir-length", LENGTH]


def test_a_measured_folder_holds_the_room_its_figures_and_a_report(cli, measuring, tmp_path):
    done = cli(*measuring, "-o", "room", "--report")
    assert done.returncode == 0
    assert all(label in done.stdout for label in ("Fit", "accuracy", "Delay: 0.4000 s", "drift", "RT60"))
    assert snr(RIRS, Room.read("room").rirs) > 36
    details = json.loads((tmp_path / "room" / "room.json").read_text())
    assert (details["format"], details["method"], details["delay_s"]) == (1, "adaptive", pytest.approx(0.4))
    assert {"speaker-01.wav", "speaker-02.wav", "report.html"} <= set(details["files"])
    page = (tmp_path / "room" / "report.html").read_text()
    assert all(words in page for words in ("Estimated accuracy", "A good measurement", "lag their sources"))
    assert Room.read("room").band_errors.at(np.array([1000])).max() < -30


def test_one_sweep_s_accuracy_is_marked_as_an_upper_bound(cli, tmp_path):
    played = excite(1, RATE, LENGTH, signal="sweep", duration=0.5)
    played.write(tmp_path / "sweep.wav")
    audio(record(RIRS[:1, :1], played.samples, lead=0.2)).write(tmp_path / "take.wav")
    files = (tmp_path / "take.wav", "--played", tmp_path / "sweep.wav", "-o", tmp_path / "room")
    assert "upper bound" in cli("measure", *files, "--rir-length", LENGTH, "--report").stdout
    assert "upper bound" in (tmp_path / "room" / "report.html").read_text()
    assert json.loads((tmp_path / "room" / "room.json").read_text())["accuracy_is_upper_bound"]


@pytest.mark.parametrize(
    "files",
    [
        "take.wav --played a.wav b.wav",
        "take.wav --played a.wav --played b.wav",
        "--played played.wav take.wav",
    ],
)
def test_what_was_played_may_be_a_file_per_loudspeaker(cli, measuring, files):
    left, right = Audio.read("played.wav").samples
    audio(left).write("a.wav")
    audio(np.pad(right, (0, 3 * RATE))).write("b.wav")
    assert cli("measure", *files.split(), "--rir-length", LENGTH, "-o", "room").returncode == 0
    assert snr(RIRS, Room.read("room").rirs) > 36


def test_a_sofa_room_is_one_file(cli, measuring, tmp_path):
    assert cli(*measuring, "-o", "room.sofa", "--method", "l2-decay", "--set", "steps=50").returncode == 0
    assert snr(RIRS, Room.read("room.sofa").rirs) > 30
    assert sorted(path.name for path in tmp_path.iterdir()) == ["played.wav", "room.sofa", "take.wav"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["-o", "room", "--synchronous"], "Leave out --synchronous"),
        (["-o", "room", "--set", "lambda=1"], "rounds"),
        (["-o", "room", "--live"], "Leave out the recording."),
        (["-o", "room", "--repeats", "2"], "Leave out --repeats."),
        (["-o", "room", "--device", "1"], "only with --live. Leave out --device."),
        (["-o", "take.wav"], "take.wav"),
        ([], "-o"),
    ],
)
def test_a_refusal_leaves_nothing(cli, measuring, tmp_path, words, message):
    done = cli(*measuring, *words)
    assert (done.returncode, message in done.stderr) == (2, True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["played.wav", "take.wav"]


@pytest.mark.parametrize(
    ("module", "remedy"),
    [("raise OSError('no PortAudio')", "libportaudio2"), ("raise ImportError", "[live]")],
)
def test_live_says_what_to_install(cli, tmp_path, monkeypatch, module, remedy):
    (tmp_path / "sounddevice.py").write_text(module)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "sounddevice", raising=False)
    done = cli("measure", "--live", "--speakers", 2, "--rir-length", 0.1, "-o", tmp_path / "room")
    assert (done.returncode, remedy in done.stderr) == (2, True)
    assert not (tmp_path / "room").exists()


def test_inspect_prints_tables_json_and_a_plot(cli, tmp_path):
    rirs = responses(mics=2, speakers=3, rt60=0.3, taps=4000) * np.array([1, 1, 0])[:, None]
    Room(rirs, RATE, ("_$a^$", "[red]b", "silent")).write(tmp_path / "room")
    tables = cli("inspect", tmp_path / "room", "--plot", tmp_path / "room.png")
    assert all(words in tables.stdout for words in ("[red]b", "1000 Hz", "T30", "DRR"))
    assert (tmp_path / "room.png").read_bytes().startswith(b"\x89PNG")
    (source,) = json.loads(cli("inspect", tmp_path / "room", "--json", "--pick", "[red]b").stdout)["sources"]
    assert [mic["broadband"]["t30_s"] for mic in source["microphones"]] == pytest.approx([0.3, 0.3], rel=0.1)
    assert cli("inspect", tmp_path / "room", "--plot", tmp_path / "room.txt").returncode == 2


def test_inspect_regroups_and_reports_third_octaves_with_a_verdict(cli, tmp_path):
    rirs = responses(mics=2, rt60=0.3, taps=4000)
    for mic, source in np.ndindex(2, 2):
        audio(rirs[mic, source]).write(tmp_path / "room" / f"{'ab'[source]}_ir_{mic + 1}.wav")
    assert "--regroup" in cli("inspect", tmp_path / "room").stderr
    done = cli(
        "inspect", tmp_path / "room", "--regroup", "--third-octaves", "--report", "-o", tmp_path / "out"
    )
    assert (done.stdout.count("mean of 2 microphones"), done.stdout.count("1250 Hz")) == (2, 2)
    page = (tmp_path / "out" / "report.html").read_text()
    assert all(words in page for words in ("1250 Hz", "A dry room: sound dies away in about 0.3"))


def test_live_pairs_the_halves_of_a_windows_device(cli, tmp_path, monkeypatch):
    opened = []

    @contextmanager
    def cable(rate, *, device, callback, **_):
        opened.append(device)
        sound = np.zeros((800, 2), np.float32)
        for _ in range(30):
            callback(0.5 * sound, sound, 800, None, False)
        yield

    halves = [("Line (USB Audio)", 2, 0), ("Speakers (USB Audio)", 0, 2)]
    keys = ("name", "max_input_channels", "max_output_channels")
    entries = [
        {"index": k, "hostapi": k // 2, "default_samplerate": RATE, **dict(zip(keys, half, strict=True))}
        for k, half in enumerate(2 * halves)
    ]
    apis = [{"name": "MME"}, {"name": "Windows WASAPI"}]
    library = SimpleNamespace(
        query_devices=lambda: entries,
        query_hostapis=lambda index=None: apis if index is None else apis[index],
        default=SimpleNamespace(device={"input": 0, "output": 1}),
        Stream=cable,
        PortAudioError=OSError,
    )
    monkeypatch.setitem(sys.modules, "sounddevice", library)
    rig = ("--device", "usb", "--speakers", 2, "--rate", RATE, "--duration", 0.6)
    assert cli("measure", "--live", *rig, "--rir-length", LENGTH, "-o", tmp_path).returncode == 0
    assert opened == [(2, 3)]
    assert Room.read(tmp_path).rirs.max(-1) == pytest.approx(0.5 * np.eye(2), abs=0.01)
