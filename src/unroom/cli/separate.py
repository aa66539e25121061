"""`unroom separate`."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from unroom.cli.common import progress, say, warn
from unroom.jobs.recipe import Recipe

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

    Give one of --room, --near and --sources. Examples:

    ```
    unroom separate meeting.wav --room room/ -o tracks
    unroom separate call.wav --near -o tracks
    unroom separate left.wav right.wav --sources 3 -o tracks
    ```

    Parameters
    ----------
    recording
        One file with every microphone, or one mono file per microphone.
    output
        The folder for the tracks and result.json.
    workers
        How many cores to use. The default is all.
    """
    from unroom.jobs.separate import Job

    with progress("Separating") as update:
        result = Job(tuple(recording), output, recipe).run(workers, update)
    warn(result["warnings"])
    timings, seconds = result["timings"], result["input"]["samples"] / result["input"]["rate"]
    if timings["resumed_at_s"]:
        say(f"Resumed an interrupted run at {timings['resumed_at_s']:.0f} s.")
    say(f"Separated {seconds:.1f} s in {timings['total_s']:.1f} s. In {output}: {', '.join(result['files'])}")
