"""Follow a plan for a file with a whole path in each row. Read ``_rows.py`` first."""
