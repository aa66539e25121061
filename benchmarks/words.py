"""Whether a recogniser understands the tracks better with the learned prior than without.

    python benchmarks/words.py [--data FOLDER] [--seed N] [--scenes N] [SCENE ...]

The word error is that of Whisper base (openai/whisper-base) against its own transcript of each voice's direct
sound. This needs PyTorch and transformers, and downloads the model. The scenes are those of people.py, or the
given folders, which `unroom simulate` wrote. One talker goes to `dereverb`, and several to `separate --room`.
"""

import re
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from common import RATE, Material, parser, print_table
from numpy.typing import NDArray
from people import table

from unroom import Audio, dereverb, separate
from unroom.dsp.resample import resample
from unroom.dsp.spectra import moving_average
from unroom.evaluation.scene_files import read_scene
from unroom.evaluation.scenes import Scene

SHORTEST, LONGEST = 15 * RATE, 30 * RATE  # of a piece: Whisper hears no more at once
SILENT = 0.1  # of a voice's RMS: a quieter piece is left out, as Whisper makes words up for silence
TURN = 10 * RATE


def transcriber() -> Callable[[NDArray], list[str]]:
    from transformers import WhisperForConditionalGeneration, WhisperProcessor

    processor = WhisperProcessor.from_pretrained("openai/whisper-base")
    model = WhisperForConditionalGeneration.from_pretrained("openai/whisper-base")

    def words(track: NDArray) -> list[str]:
        heard = processor(0.05 * track / track.std(), sampling_rate=RATE, return_tensors="pt").input_features
        tokens = model.generate(
            heard, language="en", task="transcribe", max_length=10 + 5 * len(track) // RATE
        )
        return re.findall(r"[a-z0-9']+", processor.batch_decode(tokens, skip_special_tokens=True)[0].lower())

    return words


def word_errors(truth: list[str], found: list[str]) -> int:
    """The Levenshtein distance."""
    row = list(range(len(found) + 1))
    for i, word in enumerate(truth, 1):
        above, row = row, [i]
        for j, other in enumerate(found):
            row.append(min(above[j] + (word != other), above[j + 1] + 1, row[j] + 1))
    return row[-1]


def pieces(dry: NDArray) -> Iterator[slice]:
    """Stretches that end where the voice is quietest, so that no word is cut."""
    start, loudness = 0, moving_average(np.abs(dry), RATE // 2)
    while len(dry) - start > LONGEST:
        stop = start + SHORTEST + int(loudness[start + SHORTEST : start + LONGEST].argmin())
        yield slice(start, stop)
        start = stop
    yield slice(start, None)


def count(words: Callable[[NDArray], list[str]], scene: Scene) -> NDArray:
    """The number of words, and the errors untreated, without the prior and with it."""
    take, room = scene.mixture, scene.room
    voices = [scene.sources[name] for name in room.names]

    def tracks(prior: str) -> list[Audio]:
        if len(voices) == 1:
            return [dereverb(take, settings={"prior": prior})]
        return list(separate(take, room, settings={"prior": prior}).sources.values())

    total = np.zeros(4, int)
    for versions in zip(voices, [take] * len(voices), tracks("none"), tracks("speech"), strict=True):
        dry, *others = (resample(audio.samples[0], audio.rate, RATE) for audio in versions)
        for piece in pieces(dry):
            if dry[piece].std() > SILENT * dry.std():
                truth = words(dry[piece])
                total += [len(truth), *(word_errors(truth, words(other[piece])) for other in others)]
    return total


def simulated(material: Material, seed: int) -> dict[str, Scene]:
    rng, rows = np.random.default_rng(seed), np.arange(4)[:, None]
    # Each talker's turn lasts as long as a recording, and overlaps the next by a tenth.
    turns = np.pad(material.speech(4, TURN / RATE, rng), ((0, 0), (0, 3 * TURN)))
    turns = turns[rows, np.arange(4 * TURN) - rows * (9 * TURN // 10)]
    jobs = {
        "dereverb, 1 microphone": (material.speech(1, 10, rng), 1),
        "3 people at once, 4 microphones": (material.speech(3, 10, rng), 4),
        "4 people in turn, 8 microphones": (turns, 8),
    }
    return {name: table(dry, mics, 0.1, 0.03, seed) for name, (dry, mics) in jobs.items()}


def main() -> None:
    options = parser(__doc__)
    options.add_argument("folders", type=Path, nargs="*", metavar="SCENE")
    options.add_argument("--scenes", type=int, default=1, help="sets of talkers in each row")
    args = options.parse_args()
    words = transcriber()
    if args.folders:
        totals = {str(folder): count(words, read_scene(folder, folder.name)) for folder in args.folders}
    else:
        sets = [simulated(Material(args.data), args.seed + k) for k in range(args.scenes)]
        totals = {name: sum(count(words, scenes[name]) for scenes in sets) for name in sets[0]}
    rows = [[name, total[0], *(100 * total[1:] / max(total[0], 1))] for name, total in totals.items()]
    print_table("Word error, per cent", ["Scene", "Words", "Untreated", "Without the prior", "With"], rows)


if __name__ == "__main__":
    main()
