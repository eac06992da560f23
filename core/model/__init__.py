"""What is asked of a plan, and what a finished one holds. Values only: no search and no files."""
