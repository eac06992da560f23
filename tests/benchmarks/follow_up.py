"""Five visits with twenty lesions each, made by moving one real head: time, memory, and the next lesion."""

import argparse
import statistics
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from PySide6.QtWidgets import QApplication

import core
from app.follow_up.window import FollowUpWindow
from app.launch import prepare_application
from app.state.session import Session
from core.imaging.registration import motion_of
from tests.benchmarks.common import print_machine
from tests.support.visits import PATIENT, ball, followed, visit


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("head", type=Path)
    image, random = core.open_case([parser.parse_args().head]).image, np.random.default_rng(0)
    places_mm = image.grid.center_mm + 24.0 * (random.permutation(np.argwhere(np.ones((3, 3, 3))))[:20] - 1)
    visits = []
    for month in range(1, 6):
        motion = motion_of(random.uniform(-20, 20, 3), random.uniform(-8, 8, 3), image.grid.center_mm)
        lesions = [ball(each, random.uniform(3, 16), f"Met {n}") for n, each in enumerate(places_mm, 1)]
        lesions = [replace(each, region=each.region.moved(motion)) for each in lesions]
        scan = replace(image, values=image.values.copy(), grid=image.grid.transformed(motion))
        visits.append(
            visit(month, lesions, image=scan, identity=replace(PATIENT, frame_of_reference_uid=f"1.{month}"))
        )
    started = time.process_time()
    record = followed(*visits)
    print(f"{len(record.lesions)} lesions followed in {time.process_time() - started:.0f} processor seconds.")
    application = prepare_application()
    window = FollowUpWindow(Session(application), print)
    window.state.start(record)
    window.show()
    steps_ms = []
    for _ in range(21):
        started = time.process_time()
        window.named_actions["next"].trigger()
        QApplication.processEvents()  # which paints it
        steps_ms.append(1000 * (time.process_time() - started))
    print(f"Next lesion: {statistics.median(steps_ms[1:]):.0f} ms, and {max(steps_ms[1:]):.0f} ms at most.")
    print_machine()


if __name__ == "__main__":
    main()
