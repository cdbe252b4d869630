"""The topic model of routines."""
