"""Shots as hard spheres."""
