"""Decide how to read a file, from its first rows. Read ``_reading_plan.py`` first.

All guessing about a file happens here. The folders ``_logs`` and ``_paths`` follow the result.
"""
