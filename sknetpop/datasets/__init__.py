"""Simulated check-in logs, and loaders for public ones."""

from sknetpop.datasets._foursquare import load_foursquare

__all__ = ["load_foursquare"]
