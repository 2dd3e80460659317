"""Tests across subjects, on any measures table.

`sample` collects the subjects' tables, `design` arranges them for one test, and `engine` runs it.
"""
