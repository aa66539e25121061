"""One audio file of any format, opened for reading at any position."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import IO

import numpy as np
import soundfile
from numpy.typing import NDArray

from unroom.errors import InputError, import_extra
from unroom.io.arrays import as_float32
from unroom.io.headers import SECTOR, Extent, find_samples
from unroom.io.paths import AV_SUFFIXES, check_readable
from unroom.limits import check_channels, check_rate

# libsndfile's name of a plain encoding: NumPy's kind, and the bytes of one sample.
ENCODINGS = {
    "PCM_U8": ("u", 1),
    "PCM_S8": ("i", 1),
    "PCM_16": ("i", 2),
    "PCM_24": ("i", 3),
    "PCM_32": ("i", 4),
    "FLOAT": ("f", 4),
    "DOUBLE": ("f", 8),
}
AV_MARKS = (b"\x1aE\xdf\xa3", b"OggS", b"caff")  # Matroska, Ogg and CAF
DECODE_FRAMES = 4096  # a FLAC block: what is lost at most before the point where a file breaks off
SPOOL_IN_MEMORY = 1 << 24  # bytes; longer compressed files are decoded to a temporary file


class Decoder:
    """`frames(start, count)` gives float32 (sample, channel), for a range inside the file."""

    def __init__(self, path: Path, file: IO[bytes] | soundfile.SoundFile, rate: int, channels: int) -> None:
        self.path, self.file, self.rate, self.channels = path, file, rate, channels
        self.length = 0
        self.truncated = False
        self.warnings: list[str] = []

    def frames(self, start: int, count: int) -> NDArray:
        raise NotImplementedError

    def note_truncated(self) -> None:
        self.truncated = True
        self.warnings.append(
            f"{self.path} is truncated. It is used as far as it goes, {self.length / self.rate:.2f} s."
        )

    def note_lossy(self) -> None:
        self.warnings.append(
            f"{self.path} has lossy coding, which harms separation. Use the original WAV or FLAC if you can."
        )


class Library(Decoder):
    """A sound file, in which libsndfile seeks exactly."""

    file: soundfile.SoundFile

    def __init__(self, path: Path, file: soundfile.SoundFile) -> None:
        super().__init__(path, file, file.samplerate, file.channels)
        self.length = file.frames

    def frames(self, start: int, count: int) -> NDArray:
        try:
            self.file.seek(start)
            return self.file.read(count, "float32", always_2d=True)
        except soundfile.LibsndfileError:
            return np.zeros((0, self.channels), np.float32)


class Raw(Decoder):
    """Interleaved samples in a range of bytes: a file whose header is wrong, or a decoded copy."""

    file: IO[bytes]

    def __init__(
        self, path: Path, file: IO[bytes], rate: int, channels: int, extent: Extent, encoding: str
    ) -> None:
        super().__init__(path, file, rate, channels)
        self.extent = extent
        self.kind, self.width = ENCODINGS[encoding]
        self.length = extent.size // (channels * self.width)

    def frames(self, start: int, count: int) -> NDArray:
        stride = self.channels * self.width
        self.file.seek(self.extent.offset + start * stride)
        data = self.file.read(count * stride)
        cells = np.frombuffer(data, np.uint8, len(data) // stride * stride).reshape(-1, self.width)
        if self.extent.order == "big":
            cells = cells[:, ::-1].copy()
        if self.width == 3:
            cells = np.pad(cells, ((0, 0), (1, 0)))
        return as_float32(cells.view(f"<{self.kind}{cells.shape[1]}")).reshape(-1, self.channels)


class Forward(soundfile.SoundFile):
    """soundfile seeks after each read, which upsets the MP3 decoder and fails in a broken FLAC file."""

    def seekable(self) -> bool:
        return False


def open_decoder(path: Path) -> Decoder:
    """Open `path` by its content, whatever its name says."""
    check_readable(path)
    with path.open("rb") as file:
        extent = find_samples(file)
    try:
        sound = _open_sound(path, soundfile.SoundFile)
    except soundfile.LibsndfileError:
        if not _is_for_av(path):
            raise _not_audio(path) from None
        decoder = _decode_with_av(path)
    else:
        try:
            decoder = _choose(path, sound, extent)
        except BaseException:
            sound.close()
            raise
    if decoder.length == 0:
        decoder.file.close()
        if extent and extent.size > SECTOR:
            raise _not_audio(path)
        raise InputError(f"{path} is empty: it holds no samples. Record or export it again.")
    return decoder


def _open_sound(path: Path, kind: type[soundfile.SoundFile]) -> soundfile.SoundFile:
    """By descriptor, so that neither the name's extension nor its encoding matters."""
    return kind(os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0)))


def _choose(path: Path, sound: soundfile.SoundFile, extent: Extent | None) -> Decoder:
    check_rate(str(path), sound.samplerate)
    check_channels(str(path), sound.channels)
    plain = sound.subtype in ENCODINGS
    if plain and extent and extent.fault:
        return _repair(path, sound, extent)
    if plain:
        decoder = Library(path, sound)
        if decoder.length == 0 or len(decoder.frames(decoder.length - 1, 1)):
            return decoder
    sound.close()
    with _open_sound(path, Forward) as forward:
        spooled = _spool(path, _blocks(forward), sound.samplerate, sound.channels)
        unread = path.stat().st_size - os.lseek(forward.name, 0, os.SEEK_CUR)
    if sound.format == "MP3" and unread > SECTOR:  # libsndfile stops at the length that it has guessed
        if find_spec("av"):
            spooled.file.close()
            return _decode_with_av(path)
        spooled.warnings.append(
            f"{path} could be decoded only up to {spooled.length / spooled.rate:.2f} s. "
            "If it is longer, convert it to WAV or install unroom's av extra."
        )
    known_length = sound.format == "FLAC" and sound.frames < 1 << 62
    if (known_length and spooled.length < sound.frames) or (extent and extent.fault == "truncated"):
        spooled.note_truncated()
    if not plain and not sound.subtype.startswith("ALAC"):
        spooled.note_lossy()
    return spooled


def _repair(path: Path, sound: soundfile.SoundFile, extent: Extent) -> Decoder:
    sound.close()
    if sound.endian == "LITTLE":  # AIFF-C's `sowt`
        extent = Extent(extent.offset, extent.size, "little", extent.fault)
    decoder = Raw(path, path.open("rb"), sound.samplerate, sound.channels, extent, sound.subtype)
    if extent.fault == "truncated":
        decoder.note_truncated()
    else:
        decoder.warnings.append(
            f"{path} was not closed by its recorder: its header lacks the true length. "
            f"All {decoder.length / decoder.rate:.2f} s in the file are used."
        )
    return decoder


def _blocks(sound: soundfile.SoundFile) -> Iterator[NDArray]:
    with suppress(soundfile.LibsndfileError):
        while len(block := sound.read(DECODE_FRAMES, "float32", always_2d=True)):
            yield block


def _spool(path: Path, blocks: Iterator[NDArray], rate: int, channels: int) -> Decoder:
    """Decode once from start to end, because compressed formats know neither length nor position exactly."""
    spool = tempfile.SpooledTemporaryFile(SPOOL_IN_MEMORY)  # noqa: SIM115 (the decoder owns it)
    for block in blocks:
        spool.write(block.astype("<f4", copy=False).tobytes())
    return Raw(path, spool, rate, channels, Extent(0, spool.tell(), "little", None), "FLOAT")


def _is_for_av(path: Path) -> bool:
    """Whether its name or first bytes mark a container that may hold more than libsndfile knows."""
    with path.open("rb") as file:
        start = file.read(8)
    return path.suffix.lower() in AV_SUFFIXES or start[4:] == b"ftyp" or start[:4] in AV_MARKS


def _decode_with_av(path: Path) -> Decoder:
    """The first audio stream of an m4a or video file."""
    av = import_extra("av", extra="av", needed_for=f"Reading {path}")
    broke_off = False

    def blocks() -> Iterator[NDArray]:
        nonlocal broke_off
        to_float = av.AudioResampler(format="flt", rate=rate)
        try:
            for frame in container.decode(stream):
                for converted in to_float.resample(frame):
                    yield converted.to_ndarray().reshape(-1, channels)
        except (av.FFmpegError, ValueError):
            broke_off = True

    try:
        # A playlist in disguise must not make FFmpeg fetch anything.
        options = {"protocol_whitelist": "file"}
        with av.open(str(path.absolute()), options=options, metadata_errors="ignore") as container:
            if not container.streams.audio or container.streams.audio[0].codec_context is None:
                raise InputError(f"{path} has no audio track that can be decoded. Export its sound as WAV.")
            stream = container.streams.audio[0]
            rate, channels, lossless = stream.rate, stream.channels, stream.codec_context.codec.lossless
            check_rate(str(path), rate)
            check_channels(str(path), channels)
            decoder = _spool(path, blocks(), rate, max(channels, 1))
    except av.FFmpegError:
        raise _not_audio(path) from None
    if broke_off:
        decoder.note_truncated()
    if not lossless:
        decoder.note_lossy()
    return decoder


def _not_audio(path: Path) -> InputError:
    return InputError(
        f"{path} is not audio that unroom can read, or its header is damaged. Export it as WAV or FLAC."
    )
