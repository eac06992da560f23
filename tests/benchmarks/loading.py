"""Reading a series, against SimpleITK in the same run, and at up to ten times its size."""

import argparse
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pydicom
import SimpleITK

from core.dicom.volume import load_image
from tests.benchmarks.common import Table, print_machine
from tests.support.files import scan


def ours(folder):
    return load_image(scan([folder]).series[0]).values


def theirs(folder):
    return SimpleITK.ReadImage(SimpleITK.ImageSeriesReader.GetGDCMSeriesFileNames(str(folder)))


def best_seconds(read, folder):
    def once():
        started = time.perf_counter()
        read(folder)
        return time.perf_counter() - started

    return min(once() for _ in range(3))


def write_longer(source, folder, times):
    """The same slices again and again, each lot above the last."""
    series = scan([source]).series[0]
    heights = series.positions_mm @ series.directions[0]
    lift = series.directions[0] * np.ptp(heights) * len(heights) / (len(heights) - 1)
    for n, frame in enumerate(series.frames):
        dataset = pydicom.dcmread(frame.source.path)
        for copy in range(times):
            dataset.ImagePositionPatient = (frame.position_mm + copy * lift).round(5).tolist()
            dataset.SOPInstanceUID = pydicom.uid.generate_uid()
            dataset.save_as(folder / f"{copy}-{n}.dcm")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("series", type=Path, help="a folder of one series, with a slice in each file")
    source = parser.parse_args().series
    table = Table(
        "Size",
        {"Ours, s": ".2f", "SimpleITK, s": ".2f", "Ratio": ".2f", "Peak memory over the image's": ".2f"},
    )
    for times in (1, 10):
        with tempfile.TemporaryDirectory() as folder:
            write_longer(source, Path(folder), times)
            seconds, other_seconds = best_seconds(ours, folder), best_seconds(theirs, folder)
            tracemalloc.start()
            size = ours(folder).nbytes
            table.add(
                f"× {times}",
                [seconds, other_seconds, seconds / other_seconds, tracemalloc.get_traced_memory()[1] / size],
            )
            tracemalloc.stop()
    print_machine()


if __name__ == "__main__":
    main()
