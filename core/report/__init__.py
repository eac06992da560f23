"""A plan in words, tables and print."""
