"""Follow a plan for a log with a row for each event. Read ``_assembly.py`` first."""
