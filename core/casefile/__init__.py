"""The .shotplan file, and autosaving to it."""
