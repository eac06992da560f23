"""The program that decodes compressed frames, run by `decoder.py`. It imports nothing of ours, to start fast.

It reads pickled requests, and answers each with the pixels, or None, and all that the decoder said.
"""

import faulthandler
import os
import pickle
import sys
import tempfile
import warnings
from typing import Any

_MOST_SECONDS = 120  # for one frame: a damaged one can send a decoder round a loop


def serve_decoder() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    with tempfile.TemporaryFile(buffering=0) as said:
        # libjpeg reports damage only by printing it, and then returns wrong pixels as if all were well.
        for descriptor in (1, 2):
            os.dup2(said.fileno(), descriptor)
        warnings.simplefilter("always")
        import pydicom.pixels  # noqa: F401 (a failure to start must not be taken for a frame's fault)

        answer: object = "ready"
        while True:
            pickle.dump(answer, answers)
            answers.flush()
            request = pickle.load(sys.stdin.buffer)  # raises, and so ends this process, once ours has gone
            said.seek(0)
            said.truncate()
            pixels = _decode(*request)
            said.seek(0)
            answer = pixels, said.read().decode(errors="replace")


def _decode(stream: bytes, syntax: str, layout: dict[str, Any]) -> Any:
    from pydicom.encaps import encapsulate
    from pydicom.pixels.decoders.base import get_decoder

    faulthandler.dump_traceback_later(_MOST_SECONDS, exit=True)
    try:
        return get_decoder(syntax).as_array(encapsulate([stream]), **layout)[0]
    except Exception as error:  # noqa: BLE001 (each decoder has its own)
        print(repr(error), file=sys.stderr, flush=True)
        return None
    finally:
        faulthandler.cancel_dump_traceback_later()


if __name__ == "__main__":
    serve_decoder()
