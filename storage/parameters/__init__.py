"""The input tables: declared and checked in `inputs`, kept in `store`, and resolved to `markets`.

Nothing is imported here, so that a task which only reads markets loads no database.
"""
