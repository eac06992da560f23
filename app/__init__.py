"""The window and the command line. No planning arithmetic lives here."""
