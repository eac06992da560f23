"""Choosing shots and times by their dose."""
