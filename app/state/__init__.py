"""What the window shows, and the signals that say when it changes. No widgets."""
