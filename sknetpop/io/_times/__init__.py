"""Read times in their many spellings. Read ``_timestamps.py`` first."""
