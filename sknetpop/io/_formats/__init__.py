"""A module for each file format. Each turns a file into a table, and interprets no cell.

Read ``_table.py`` first, which chooses the reader. ``_source.py`` unpacks a file and finds its
format from the content.
"""
