"""Standard output and error that behave on Windows as they do elsewhere."""

import errno
import io
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any


class PipeAware:
    """A stream that raises BrokenPipeError when its reader has gone, for which Windows has only EINVAL."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @property
    def buffer(self) -> "PipeAware":
        return PipeAware(self._stream.buffer)

    def write(self, data: Any) -> int:
        return self._call(self._stream.write, data)

    def flush(self) -> None:
        self._call(self._stream.flush)

    @staticmethod
    def _call(method: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return method(*arguments)
        except OSError as error:
            if error.errno == errno.EINVAL:
                raise BrokenPipeError(errno.EPIPE, "The reader has closed the pipe") from None
            raise


@contextmanager
def portable_output() -> Iterator[None]:
    """Redirected text is UTF-8, a terminal gets escapes for letters it lacks, and stdout is PipeAware."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
    with redirect_stdout(PipeAware(sys.stdout)):
        yield
