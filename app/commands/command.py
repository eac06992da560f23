"""A command: its words, its keys, what it does and what it needs."""

from collections.abc import Callable
from dataclasses import dataclass

Obstacle = Callable[[], str | None]  # why a command cannot run now, if it cannot


@dataclass(frozen=True)
class Command:
    name: str
    text: str
    run: Callable[[], object]
    needs: tuple[Obstacle, ...] = ()
    keys: tuple[str, ...] = ()
    icon: str = ""
    tip: str = ""
    submenu: str = ""  # the title of the one that holds it
    is_listed: bool = True  # false for one that only a button offers


Groups = list[list[Command]]  # a menu, with a line between groups
