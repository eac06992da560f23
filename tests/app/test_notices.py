"""The protocol and the notices, in the window."""

from dataclasses import replace

from core.structures.structure import Role
from tests.support import shapes


def test_a_protocol_stays_shown_and_applied_and_its_notices_follow(driver, without_3d):
    driver.show(shapes.case(shapes.structure(shapes.ball((0, 0, 0), 5, 1), "GTV")))
    assert driver.find("warnings").text() == "1 note"
    driver.choose("protocol", "Large metastasis or cavity, 3 fractions")
    blob = shapes.structure(shapes.ball((11, 0, 0), 3, 1), "Lens_L", Role.CRITICAL)
    driver.session.editor.add([blob, replace(shapes.structure(shapes.ball((-12, 0, 0), 3, 1)), name="Met 2")])
    assert driver.find("protocol").currentText() == "Large metastasis or cavity, 3 fractions"
    assert [each.prescription_gy for each in driver.case.problem().targets] == [27, 27]
    assert driver.find("warnings").text() == "1 warning"
    driver.press("warnings")
    listed = driver.find("notice_list")
    assert (
        'does not name "Lens_L", so it is not spared, though it lies 3 mm from "GTV"' in listed.toPlainText()
    )
    driver.station.planning.set_aims([blob], max_gy=8)
    assert "Lens_L" not in listed.toPlainText()
    assert [each.max_gy for each in driver.case.problem().avoid] == [8]
    listed.window().close()
