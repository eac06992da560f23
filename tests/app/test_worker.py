"""Work that cannot be cancelled at once."""

import threading

import pytest

from tests.support import shapes
from tests.support.driver import wait_until


@pytest.mark.usefixtures("without_3d")
def test_closing_a_case_does_not_wait_for_its_work_and_drops_the_result(driver):
    driver.show(shapes.case())
    may_end, results = threading.Event(), []
    driver.session.task.submit(lambda *_: may_end.wait(30), results.append)
    driver.session.open(None)
    assert (driver.session.task.busy, driver.session.is_idle) == (False, False)
    driver.session.task.submit(lambda *_: "next", results.append)
    wait_until(lambda: results)
    may_end.set()
    driver.settle()
    assert results == ["next"]
