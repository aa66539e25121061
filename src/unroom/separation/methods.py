"""The methods for a known room.

Each runs as `run(mixture, rirs, rate, options)`: float32 (mic, sample) and (mic, source, tap) give
(source, sample), with no lag and at the true level. The driver hands over a block of the take with no
DC offset, scaled so that the take has an RMS of 1 and each source's RIRs a norm of 1.
"""

from unroom.methods import Method

METHODS: dict[str, Method] = {}
