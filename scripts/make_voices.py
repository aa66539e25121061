"""Synthesise the packaged voices: python scripts/make_voices.py (needs Debian's flite)."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import soundfile

from unroom.dsp.resample import resample
from unroom.evaluation.voices import FOLDER, NAMES, RATE, SECONDS

# Flite has four 16 kHz voices. The fifth is the first one slowed like a tape, which lowers its formants.
# Each row: flite's voice, the tape speed, and the words.
SCRIPTS = [
    ("slt", 1.0, "The ferry leaves at seven, so pack the blue umbrella, some cheese, and a jar of plum jam."),
    (
        "rms",
        1.0,
        "Nobody expected the old bridge to survive the storm. Yet there it stood, shining with rain.",
    ),
    ("awb", 1.0, "Six young foxes crossed the frozen garden, just as the church bell was striking midnight."),
    (
        "kal16",
        1.0,
        "Please check the valve on the third floor, then measure the pressure twice, "
        "and write both numbers in the big red book.",
    ),
    ("slt", 0.87, "My neighbour grows peppers on her roof. Each August, she trades them for fresh honey."),
]
SPOKEN_SECONDS = SECONDS - 0.1
PEAK = 0.5


def speak(voice: str, words: str, stretch: float) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "voice.wav"
        pace = f"duration_stretch={stretch}"
        subprocess.run(["flite", "-voice", voice, "--setf", pace, "-t", words, "-o", path], check=True)
        samples, rate = soundfile.read(path)
    return resample(samples, rate, RATE)


def main() -> None:
    for name, (voice, speed, words) in zip(NAMES, SCRIPTS, strict=True):
        stretch = SPOKEN_SECONDS * RATE * speed / len(speak(voice, words, 1.0))
        spoken = resample(speak(voice, words, stretch), RATE * speed, RATE)[: SECONDS * RATE]
        samples = np.pad(spoken - spoken.mean(), (0, SECONDS * RATE - len(spoken)))
        soundfile.write(FOLDER / f"{name}.flac", PEAK * samples / np.abs(samples).max(), RATE, "PCM_16")
        print(f"{name}: {voice} at {1 / stretch:.2f} times its usual pace, {len(spoken) / RATE:.2f} s")


if __name__ == "__main__":
    main()
