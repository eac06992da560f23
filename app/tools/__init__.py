"""Mouse movements turned into edits and navigation."""
