"""`measure --live` on a real PortAudio device: a private PulseAudio sink that records itself."""

import ctypes.util
import importlib.util
import os
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pytest

from unroom import Audio, Room

ALSA_PLUGIN = (
    any(Path("/usr").glob("lib*/**/alsa-lib/libasound_module_pcm_pulse.so")) if os.name == "posix" else False
)
pytestmark = pytest.mark.skipif(
    not (
        shutil.which("pulseaudio")
        and ALSA_PLUGIN
        and ctypes.util.find_library("portaudio")
        and importlib.util.find_spec("sounddevice")
    ),
    reason="needs sounddevice, and Debian's pulseaudio, libasound2-plugins and libportaudio2",
)


@pytest.fixture(scope="module")
def on_loopback(command):
    """Runs the command where the only sound device, "cable", is wired to itself."""
    with tempfile.TemporaryDirectory() as name:  # a socket's path must be short
        home, socket = Path(name), Path(name) / "socket"
        devices = {"out": "cable", "in": "cable.monitor"}
        ends = [f'pcm.{end} {{ type pulse device "{device}" }}' for end, device in devices.items()]
        both = [
            f'pcm.{pcm} {{ type asym playback.pcm "out" capture.pcm "in" }}' for pcm in ("cable", "default")
        ]
        (home / "alsa.conf").write_text("\n".join([*ends, *both, ""]))
        private = dict.fromkeys(("HOME", "XDG_RUNTIME_DIR", "XDG_CONFIG_HOME"), name)
        no_bus = {f"DBUS_{bus}_BUS_ADDRESS": f"unix:path={home}/absent" for bus in ("SESSION", "SYSTEM")}
        sound = {"PULSE_SERVER": f"unix:{socket}", "ALSA_CONFIG_PATH": f"{home}/alsa.conf"}
        no_jack = {"JACK_NO_START_SERVER": "1", "JACK_DEFAULT_SERVER": home.name}
        environment = os.environ | private | no_bus | sound | no_jack
        (home / "start.pa").write_text(
            "load-module module-null-sink sink_name=cable rate=16000 format=float32le norewinds=1\n"
            f"load-module module-native-protocol-unix socket={socket}\n"
        )
        options = [
            "--exit-idle-time=-1",
            "--use-pid-file=no",
            "--disable-shm=yes",
            "--realtime=no",
            "--high-priority=no",
        ]
        words = ["pulseaudio", "-n", "-F", f"{home}/start.pa", *options]
        with subprocess.Popen(words, env=environment, stderr=subprocess.DEVNULL) as server:
            try:
                while not socket.exists():
                    assert server.poll() is None, "PulseAudio did not start"
                    time.sleep(0.05)
                yield lambda *words: subprocess.run(
                    [*command, "measure", *map(str, words)],
                    env=environment,
                    capture_output=True,
                    text=True,
                    timeout=300,
                )
            finally:
                server.terminate()


def test_devices_are_listed(on_loopback):
    assert "cable" in on_loopback("--list-devices").stdout


def test_an_unknown_device_is_refused(on_loopback, tmp_path):
    done = on_loopback(
        "--live", "--speakers", 2, "--device", "organ", "--rir-length", 0.1, "-o", tmp_path / "room"
    )
    assert (done.returncode, "--list-devices" in done.stderr) == (2, True)
    assert not (tmp_path / "room").exists()


def test_crossed_outputs_measure_as_crossed_cables(on_loopback, tmp_path):
    rig = ("--device", "cable", "--outputs", "2,1", "--rate", 16000, "--duration", 1)
    done = on_loopback("--live", *rig, "--rir-length", 0.1, "-o", tmp_path)
    assert done.returncode == 0, done.stderr
    rirs = Room.read(tmp_path).rirs
    np.testing.assert_allclose(rirs[..., 32], [[0, 1], [1, 0]], atol=0.02)
    assert np.sum(rirs**2) == pytest.approx(2, abs=0.05)
    take, played = (Audio.read(tmp_path / "takes" / f"{kind}-01.wav") for kind in ("take", "played"))
    assert take.length > played.length == 16000
