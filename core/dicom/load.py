"""DICOM, as one of the formats that can be opened."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from core.dicom.scan import scan
from core.dicom.series import DicomSeries
from core.dicom.volume import load_image, series_grid, thumbnail
from core.geometry import Grid
from core.imaging.image import Image
from core.sources.files import SourceFile
from core.sources.findings import Findings, Header
from core.support.work import CancelCheck, ProgressCallback


def find_dicom(files: Sequence[SourceFile], progress: ProgressCallback, cancelled: CancelCheck) -> Findings:
    found = scan(files, progress=progress, cancelled=cancelled)
    return Findings(
        images=tuple(map(_SeriesSource, found.series)),
        structure_sets=found.structure_sets,
        registrations=found.registrations,
        notices=found.notices,
        taken=found.taken,
    )


@dataclass(frozen=True, eq=False)
class _SeriesSource:
    series: DicomSeries

    @cached_property
    def header(self) -> Header:
        series = self.series
        return Header(
            label=series.label,
            uid=series.uid,
            modality=series.modality,
            description=series.description,
            date=series.date,
            identity=series.identity,
            folder=series.frames[0].source.folder if series.frames else (),
            is_pictures=series.is_pictures,
        )

    @property
    def key(self) -> str:
        return self.series.key

    @property
    def shape(self) -> tuple[int, int, int]:
        frames = self.series.frames
        return (len(frames), *frames[0].shape) if frames else (0, 0, 0)

    @cached_property
    def grid(self) -> Grid:
        return series_grid(self.series)

    @property
    def problem(self) -> str | None:
        return self.series.problem

    def is_source_of(self, image: Image) -> bool:
        return self.series.is_source_of(image)

    def thumbnail(self) -> NDArray[np.uint8]:
        return thumbnail(self.series)

    def load(self, progress: ProgressCallback, cancelled: CancelCheck) -> Image:
        return load_image(self.series, progress=progress, cancelled=cancelled)
