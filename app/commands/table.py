"""Every menu, with its commands and their keys."""

from functools import partial

from PySide6.QtWidgets import QWidget

from app import help_pages
from app.commands.command import Command, Groups
from app.commands.edit_menu import edit_menu
from app.commands.file_menu import file_menu
from app.commands.frame_commands import frame_commands
from app.commands.plan_menu import plan_menu
from app.commands.structure_menu import structure_menu
from app.commands.tools_menu import tools_menu
from app.commands.view_menu import view_menu
from app.manual import show_manual
from app.needs import Needs
from app.views.grid import ViewGrid
from app.workstation import Workstation


def menus(station: Workstation, window: QWidget, views: ViewGrid) -> dict[str, Groups]:
    needs = Needs(station)
    found = {
        "&File": list(file_menu(station, needs, window)),
        "&Edit": list(edit_menu(station, needs)),
        "&Tools": list(tools_menu(station, needs)),
        "&Structure": list(structure_menu(station, needs)),
        "Frame": list(frame_commands(station, needs)),
        "&Plan": list(plan_menu(station, needs, window)),
        "&View": list(view_menu(station, needs, views)),
    }

    def show_keys() -> None:
        every = (command for groups in found.values() for group in groups for command in group)
        help_pages.show_shortcuts(window, [(each.text, each.keys[0]) for each in every if each.keys])

    about = Command("about", "About shotplan", partial(help_pages.show_about, window))
    manual = Command("manual", "Manual", partial(show_manual, window), keys=("F1",))
    keys = Command("shortcuts", "Keys and mouse", show_keys, keys=("Shift+F1",))
    return found | {"&Help": [[manual, keys, about]]}
