"""Train the learned prior on speech, and write its weights into the package.

    pip install -e ".[train]"
    python scripts/train_prior.py SPEECH CACHE

SPEECH is a folder of clean, dry speech, with a file or a folder for each speaker. Rooms, noises and music
are generated. CACHE keeps the simulated examples (3 MB each) for later runs with the same speech and seed.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import torch
from prior_training import examples, learning, sounds

from unroom.separation.models.network.layers import WEIGHTS

HELD_OUT_SCENES = 22
REPORT_STEPS = 250


def simulate(speech: Path, cache: Path, scenes: int, seed: int, *, held_out: bool) -> list[tuple]:
    voices = sounds.speakers(speech, held_out=held_out)
    if not voices:
        raise SystemExit(f"{speech} holds fewer than two speakers. Give each a file or a folder in it.")
    cache.mkdir(parents=True, exist_ok=True)
    for number in range(scenes):
        examples.write_scene(cache, number, 2 * seed + held_out, voices)
    return learning.read(cache, scenes)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("speech", type=Path)
    parser.add_argument("cache", type=Path)
    parser.add_argument("--scenes", type=int, default=2000, help="how many to simulate and train on")
    parser.add_argument("--steps", type=int, default=20_000)
    parser.add_argument("--learning-rate", type=float, default=0.002)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--start", type=Path, help="weights to go on from, instead of random ones")
    parser.add_argument("--output", type=Path, default=WEIGHTS)
    args = parser.parse_args()

    np.set_printoptions(suppress=True)
    torch.manual_seed(args.seed)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    training = simulate(args.speech, args.cache / "training", args.scenes, args.seed, held_out=False)
    held_out = simulate(args.speech, args.cache / "held-out", HELD_OUT_SCENES, args.seed, held_out=True)
    learner, rng = learning.Learner(args.start), np.random.default_rng([args.seed, args.scenes])
    print("The loss's terms: compressed magnitudes, envelopes, plain error in dB, speech or not")
    print("held out, at the start", learning.validate(learner, held_out).round(4), flush=True)
    recent = []
    for step, terms in enumerate(learning.train(learner, training, args.steps, args.learning_rate, rng), 1):
        recent.append(terms)
        if step % REPORT_STEPS == 0 or step == args.steps:
            seen, unseen = np.mean(recent[-REPORT_STEPS:], axis=0), learning.validate(learner, held_out)
            print(
                f"{step} steps, {time.process_time():.0f} s:",
                seen.round(4),
                "held out",
                unseen.round(4),
                flush=True,
            )
            learner.write(args.output)


if __name__ == "__main__":
    main()
