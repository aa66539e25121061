"""Bounds on what unroom accepts, checked before anything large is allocated."""

from unroom.errors import InputError

MIN_RATE, MAX_RATE = 4_000, 384_000
MAX_CHANNELS = 128
MAX_SOURCES = 64
MAX_RIR_SECONDS = 30


def check_rate(name: str, rate: float) -> None:
    if not MIN_RATE <= rate <= MAX_RATE or rate != int(rate):
        raise InputError(
            f"{name} has a sample rate of {rate} Hz, but unroom takes whole numbers from {MIN_RATE} to "
            f"{MAX_RATE} Hz. Check the rate, or resample."
        )


def check_channels(name: str, channels: int) -> None:
    if channels > MAX_CHANNELS:
        raise InputError(
            f"{name} has {channels} channels, but unroom takes at most {MAX_CHANNELS}. Export fewer."
        )


def check_sources(name: str, sources: int) -> None:
    if sources > MAX_SOURCES:
        raise InputError(
            f"{name} has {sources} sources, but unroom takes at most {MAX_SOURCES} at once. "
            "Choose those that are in use with --pick."
        )


def check_rir_length(name: str, seconds: float) -> None:
    if seconds > MAX_RIR_SECONDS:
        raise InputError(
            f"{name} has impulse responses of {seconds:.3g} s, but unroom takes at most "
            f"{MAX_RIR_SECONDS} s. Trim them to where the reverberation meets the noise."
        )
