"""Compressed pixels, written by other encoders than our decoder's own."""

import os
import signal

import imagecodecs
import numpy as np
import pydicom
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydicom import uid
from pydicom.encaps import encapsulate
from pydicom.pixels import as_pixel_options
from pydicom.pixels.encoders import RLELosslessEncoder

import core
from core.dicom import decoder
from core.dicom.volume import load_image, thumbnail
from tests.support import files, shapes
from tests.support.files import scan

SIDE = 64
ROWS, COLUMNS = np.indices((SIDE, SIDE))
NOISY = (900 + 5 * ROWS + np.random.default_rng(0).integers(200, size=(3, SIDE, SIDE))).astype(np.uint16)
ENCODERS = {
    uid.JPEGLosslessSV1: lambda v, _: imagecodecs.jpeg8_encode(v, lossless=True, bitspersample=12),
    uid.JPEGExtended12Bit: lambda v, _: imagecodecs.jpeg8_encode(v, level=100, bitspersample=12),
    uid.JPEGLSLossless: lambda v, _: imagecodecs.jpegls_encode(v),
    uid.JPEG2000Lossless: lambda v, _: imagecodecs.jpeg2k_encode(v, codecformat="j2k", bitspersample=12),
    uid.HTJ2KLossless: lambda v, _: imagecodecs.htj2k_encode(v, reversible=True),
    uid.RLELossless: lambda v, dataset: RLELosslessEncoder.encode(v, **as_pixel_options(dataset)),
}
every_syntax = pytest.mark.parametrize("syntax", ENCODERS, ids=lambda syntax: syntax.keyword)


def write(folder, syntax, values=NOISY, damage=lambda stream: stream, encode=None):
    """`damage` is done to the middle slice, whose file is "middle"."""
    for n, name in enumerate(("first", "middle", "last")):
        geometry = {
            "ImagePositionPatient": [0, 0, n],
            "ImageOrientationPatient": [1, 0, 0, 0, 1, 0],
            "PixelSpacing": [1, 1],
        }
        pixels = files.pixels(values[n]) | {"BitsStored": 12, "HighBit": 11}
        path = files.save(folder / name, uid.MRImageStorage, Modality="MR", **geometry, **pixels)
        dataset = pydicom.dcmread(path)
        stream = bytes((encode or ENCODERS[syntax])(values[n], dataset))
        dataset.PixelData = encapsulate([damage(stream) if n == 1 else stream])
        dataset["PixelData"].VR, dataset["PixelData"].is_undefined_length = "OB", True
        dataset.file_meta.TransferSyntaxUID = syntax
        pydicom.dcmwrite(path, dataset, implicit_vr=False, little_endian=True, force_encoding=True)
    return scan([folder]).series[0]


def flipped(stream, at, bit):
    return stream[:at] + bytes([stream[at] ^ 1 << bit]) + stream[at + 1 :]


@every_syntax
@pytest.mark.parametrize(
    "picture",
    [NOISY[0], 0 * ROWS, 4095 + 0 * ROWS, 3000 - 3 * COLUMNS, 500 * (ROWS > 30), (ROWS + COLUMNS) % 2 * 900],
    ids=["noisy", "black", "white", "ramp", "step", "chequered"],
)
def test_sound_streams_are_read_however_plain_their_pictures(tmp_path, syntax, picture):
    values = np.stack([picture] * 3).astype(np.uint16)
    found = load_image(write(tmp_path, syntax, values)).values
    assert np.abs(found - values.astype(int)).max() <= 2 * (syntax == uid.JPEGExtended12Bit)


@every_syntax
@pytest.mark.parametrize(
    "damage",
    [
        lambda stream: stream[:1000] + bytes(512) + stream[1512:],
        lambda stream: stream[:1000] + b"\xff" * 512 + stream[1512:],
        lambda stream: stream[:1000] + stream[1512:],
        lambda stream: stream[:1000] + stream[-2:],
    ],
    ids=["zeroed", "erased", "dropped", "cut"],
)
def test_a_lost_block_is_named(tmp_path, syntax, damage):
    series = write(tmp_path, syntax, damage=damage)
    with pytest.raises(core.InputError, match="middle is damaged"):
        (thumbnail if syntax == uid.JPEGLosslessSV1 else load_image)(series)


@pytest.mark.parametrize(
    ("syntax", "header_bytes"),
    [
        (uid.JPEGLosslessSV1, 60),
        (uid.JPEGExtended12Bit, 102),
        (uid.JPEGLSLossless, 80),
        (uid.JPEG2000Lossless, 90),
    ],
)
@settings(max_examples=10)
@given(share=st.floats(0, 1), bit=st.integers(0, 7))
def test_a_flipped_bit_in_a_header_is_named_or_harmless(tmp_path_factory, syntax, header_bytes, share, bit):
    folder = tmp_path_factory.mktemp("flipped")
    series = write(folder, syntax, damage=lambda stream: flipped(stream, int(share * header_bytes), bit))
    try:
        outcome = np.abs(load_image(series).values - NOISY.astype(int)).max() <= 2
    except core.InputError as error:
        outcome = "middle is damaged" in str(error)
    assert outcome


def test_a_decoder_that_aborts_takes_nothing_with_it(tmp_path, monkeypatch):
    series = write(tmp_path, uid.JPEGLSLossless)
    child = decoder._decoder._running_child()
    with monkeypatch.context() as patch:
        patch.setattr(decoder._Decoder, "_running_child", lambda _: child)
        os.kill(child.pid, signal.SIGTERM)
        with pytest.raises(core.InputError, match="is damaged"):
            load_image(series)
    assert np.array_equal(load_image(series).values, NOISY)


def test_an_encoding_that_cannot_be_read_is_named(tmp_path):
    write(tmp_path, uid.UID("1.2.840.10008.1.2.4.110"), encode=lambda v, _: imagecodecs.jpegxl_encode(v))
    with pytest.raises(core.InputError, match='encoded as "JPEG XL Lossless"'):
        core.open_case([tmp_path])


def test_uncompressed_series_start_no_process(tmp_path, monkeypatch):
    monkeypatch.setattr(decoder._Decoder, "_running_child", pytest.fail)
    assert core.open_case([files.write_series(tmp_path, shapes.grid((3, 8, 8)))]).grid.shape == (3, 8, 8)
