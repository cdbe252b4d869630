"""What every layer builds on: validation, encoding, base estimators, random streams and storage.

The whole subpackage is private, so its modules have plain names and any layer may import them.
"""
