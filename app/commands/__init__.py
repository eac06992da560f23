"""Every command and its keys, by menu. The menus, the toolbar, buttons and help are built from these."""
