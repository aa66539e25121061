"""The manual: its `sh` and `python` examples run, its links lead somewhere, and it names every option."""

import inspect
import os
import re
import shutil
import subprocess
import sys
from dataclasses import fields
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from known_rooms import heard, random_rirs, talkers

import unroom
from unroom import Audio, Room
from unroom.evaluation.tasks import TASKS
from unroom.jobs.recipe import Recipe
from unroom.measurement.estimators import methods as estimators
from unroom.separation.methods import METHODS

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RATE = 16000
PLAIN_COMMAND = r"unroom [\w ./,=-]+"  # nothing in it needs a shell


def examples(page):
    """What needs a device, a cluster or an installation is fenced as `console` instead."""
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.fixture(scope="module")
def readers_files(tmp_path_factory):
    """The files that the examples take for granted."""
    folder = tmp_path_factory.mktemp("manual")
    rirs, dry = random_rirs(2, 3, rate=RATE), talkers(3, 2, RATE)
    room = Room(rirs, RATE, ["speaker-01", "speaker-02", "speaker-03"])
    room.write(folder / "room")
    room.write(folder / "room.sofa")
    Audio(heard(dry, rirs), RATE).write(folder / "meeting.wav")
    Audio(dry[0] * [[1], [0.2]] + 0.2 * heard(dry[1:], rirs[:, 1:]), RATE).write(folder / "call.wav")
    played = unroom.excite(3, RATE, 0.3)
    take = heard(np.pad(played.samples, ((0, 0), (RATE // 2, RATE))), rirs)
    Audio(take + 1e-3 * np.random.default_rng(0).normal(size=take.shape), RATE).write(folder / "take.wav")
    return folder


def spawn(*words):
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    return subprocess.run(words, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples_run(page, readers_files, tmp_path, monkeypatch, cli):
    """A process takes longer to start than most examples run, so only the README and the shell get one."""
    monkeypatch.chdir(shutil.copytree(readers_files, tmp_path, dirs_exist_ok=True))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0}, raising=False)  # one process for a batch
    for language, code in examples(page):
        if page.name == "README.md":
            done = spawn("bash", "-euc", code) if language == "sh" else spawn(sys.executable, "-c", code)
            assert done.returncode == 0, f"{code}\n{done.stderr}"
        elif language == "python":
            with patch.dict(METHODS):  # an example adds one
                exec(code, {"__name__": "__main__"})
        else:
            for part in filter(str.strip, re.split(f"(?m)^({PLAIN_COMMAND})$", code)):
                plain = re.fullmatch(PLAIN_COMMAND, part)
                done = cli(*part.split()[1:]) if plain else spawn("bash", "-euc", part)
                assert done.returncode == 0, f"{part}\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings]


@pytest.mark.parametrize("job", [*TASKS, "measure"])
def test_every_method_and_option_is_in_the_manual(job):
    table = TASKS[job].methods if job in TASKS else estimators.METHODS
    manual = "".join(page.read_text() for page in PAGES)
    names = [*table, *(field.name for method in table.values() for field in fields(method.options))]
    assert [name for name in names if f"`{name}`" not in manual] == []


def test_every_flag_of_a_batch_is_listed_as_a_column():
    manual = (ROOT / "docs/batches.md").read_text().replace("`unroom-", "`")
    assert [flag.name for flag in fields(Recipe) if f"`{flag.name.replace('_', '-')}`" not in manual] == []


@pytest.mark.parametrize("name", [name for name in unroom.__all__ if name != "InputError"])
def test_every_public_name_describes_its_parameters_and_has_an_example(name):
    public = getattr(unroom, name)
    text = inspect.getdoc(public)
    headings = re.findall(r"^([\w, ]+)(?: : .*)?\n    \S", text, re.MULTILINE)
    assert set(inspect.signature(public).parameters) <= set(", ".join(headings).split(", "))
    assert "Examples\n--------\n>>> " in text


def test_every_public_name_is_in_the_manual():
    manual = (ROOT / "docs/python.md").read_text()
    assert [name for name in unroom.__all__ if f"`{name}" not in manual or not getattr(unroom, name)] == []
