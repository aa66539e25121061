"""`unroom separate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from unroom.cli.common import progress, say, warn
from unroom.errors import counted
from unroom.jobs.recipe import Recipe

if TYPE_CHECKING:
    from unroom.jobs.separate import Job

RecipeFlags = Annotated[Recipe, Parameter(name="*", show_default=False)]
NO_FLAGS = Recipe()


def separate(
    recording: list[Path],
    /,
    *,
    output: Annotated[Path, Parameter(name=["--output", "-o"])],
    recipe: RecipeFlags = NO_FLAGS,
    workers: int | None = None,
) -> None:
    """Split a recording into one track per source.

    Give one of --room, --sources, --bleed and --near. Examples:

    ```
    unroom separate meeting.wav --room room/ -o tracks
    unroom separate left.wav right.wav --sources auto --dry -o tracks
    unroom separate host.wav guest.wav --bleed -o tracks
    unroom separate call.wav --near -o tracks
    ```

    Parameters
    ----------
    recording
        One file with every microphone, or one mono file per microphone. With --bleed, a file per person.
    output
        The folder for the tracks and result.json.
    workers
        How many cores to use. The default is all.
    """
    from unroom.jobs.separate import Job

    result, speed = run_job(Job(tuple(recording), output, recipe), "Separating", workers)
    if count := result["findings"].get("count"):
        say(f"Counted {counted(count['talkers'], 'talker')}, with a confidence of {count['confidence']:.0%}.")
    say(f"Separated {speed}. In {output}: {', '.join(result['files'])}")


def run_job(job: "Job", label: str, workers: int | None) -> tuple[dict[str, Any], str]:
    """Run it under a progress bar and show its warnings. Returns its result, and how long what took."""
    with progress(label) as update:
        result = job.run(workers, update)
    if read_as := result["input"]["room_read_as"]:
        say(read_as)
    warn(result["warnings"])
    timings, seconds = result["timings"], result["input"]["samples"] / result["input"]["rate"]
    if timings["resumed_at_s"]:
        say(f"Resumed an interrupted run at {timings['resumed_at_s']:.0f} s.")
    return result, f"{seconds:.1f} s in {timings['total_s']:.1f} s"
