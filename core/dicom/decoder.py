"""Decoding compressed frames in a process of its own: on a damaged one, the decoders can abort or hang."""

import atexit
import contextlib
import os
import pickle
import re
import subprocess
import sys
import threading
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from core.errors import InputError
from core.support.files import Damaged
from core.support.system import NO_CONSOLE

_DAMAGE = re.compile(
    r"Corrupt JPEG data: (?!1 extraneous bytes before marker 0xd9)|Premature end|Invalid stream"
)
_RLE_LENGTHS = re.compile(r"(\d+) vs\. (\d+) bytes expected")
_KILLED = -9  # by the system, for want of memory


class _Decoder:
    """The child starts on first use, serves every thread in turn, and is replaced after any failure."""

    def __init__(self) -> None:
        self._child: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()

    def decode(self, stream: bytes, syntax: str, layout: dict[str, Any]) -> NDArray[Any]:
        """One frame. `layout` holds pydicom's options for it."""
        with self._lock:
            try:
                return self._decode(stream, syntax, layout)
            except BaseException:
                self.stop()
                raise

    def stop(self) -> None:
        child, self._child = self._child, None
        if child:
            with contextlib.suppress(OSError), child:
                child.kill()

    def forget(self) -> None:
        self._child, self._lock = None, threading.Lock()

    def _decode(self, stream: bytes, syntax: str, layout: dict[str, Any]) -> NDArray[Any]:
        child = self._running_child()
        assert child.stdin
        assert child.stdout
        try:
            pickle.dump((stream, syntax, layout), child.stdin)
            child.stdin.flush()
            pixels, said = pickle.load(child.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            pixels, said = None, "MemoryError" if child.wait() == _KILLED else ""
        if pixels is None and "MemoryError" in said:
            raise MemoryError
        # Encoders may pad a stream by one byte, to make its length even.
        too_long = any(int(found) > int(due) + 1 for found, due in _RLE_LENGTHS.findall(said))
        if pixels is None or too_long or _DAMAGE.search(said):
            raise Damaged("its compressed pixels are corrupt")
        return pixels

    def _running_child(self) -> subprocess.Popen[bytes]:
        if self._child and self._child.poll() is None:
            return self._child
        self.stop()
        program = [sys.executable, "-P", str(Path(__file__).with_name("decoder_child.py"))]
        try:
            self._child = subprocess.Popen(
                program,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                creationflags=NO_CONSOLE,
            )
            assert self._child.stdout
            pickle.load(self._child.stdout)
        except (OSError, EOFError, pickle.UnpicklingError) as error:
            raise InputError(
                "The decoder of compressed images did not start. It needs free memory and a temporary folder."
            ) from error
        return self._child


_decoder = _Decoder()
decode_frame = _decoder.decode
atexit.register(_decoder.stop)
if hasattr(os, "register_at_fork"):  # two processes on one pipe would get each other's pixels
    os.register_at_fork(after_in_child=_decoder.forget)
