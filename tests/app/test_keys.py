"""A Mac's keys. Qt gives their names only on a Mac, so these are its portable ones."""

from types import SimpleNamespace

import pytest

from app import keys


@pytest.fixture
def on_a_mac(monkeypatch):
    monkeypatch.setattr(keys, "sys", SimpleNamespace(platform="darwin"))


def test_every_command_has_keys_of_its_own_that_a_mac_has(on_a_mac, without_3d, driver):
    actions = driver.window.station.actions
    found = {name: [key.toString() for key in action.shortcuts()] for name, action in actions.items()}
    assert (found["add_shot"], found["delete_shot"][0]) == (["Ctrl+I"], "Backspace")
    assert keys.key_name("Backspace") in actions["delete_shot"].toolTip()
    every = [key for listed in found.values() for key in listed]
    assert len(set(every)) == len(every)
    assert not {"Ins", "Ctrl+H", "Ctrl+M", "Ctrl+Space"} & set(every)  # the last three are the system's
    assert keys.with_key_names("Ctrl+wheel") == "Command+wheel"
