"""`unroom demo`."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from unroom.cli.common import say, warn
from unroom.cli.tables import show


def demo(*, output: Annotated[Path, Parameter(name=["--output", "-o"])]) -> None:
    """Run the whole workflow on built-in voices, and write a report to listen to.

    It measures a simulated room, separates three voices from two microphones with that measurement, and
    picks out a near talker without one. Nothing is downloaded. Example:

    ```
    unroom demo -o demo
    ```

    Parameters
    ----------
    output
        The folder for the audio and report.html.
    """
    from unroom.evaluation import demonstration
    from unroom.io.outputs import Outputs
    from unroom.report.demo import MANIFEST, gain_table, write_demo

    with Outputs(output, MANIFEST) as outputs:
        say("Measuring a simulated room from three loudspeakers at once (a first run also compiles) ...")
        truth = demonstration.meeting_room()
        measuring = demonstration.measure_seats(truth)
        say("Separating three voices from two microphones, with the measured room ...")
        meeting = demonstration.separate_meeting(truth, measuring.room)
        say("Separating a near talker, with no room ...")
        call = demonstration.separate_call()
        warnings = [*meeting.result.warnings, *call.result.warnings]  # with those of the measured room
        write_demo(outputs, measuring, meeting, call, warnings)
        outputs.commit({"warnings": warnings})
    warn(warnings)
    show(gain_table("Three voices in the measured room, and the near talker", [meeting, call]))
    say(f"Open {output / 'report.html'} to listen.")
