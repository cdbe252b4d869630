"""Simulated check-in logs, and loaders for public ones."""

from sknetpop.datasets._foursquare import load_foursquare
from sknetpop.datasets._simulated import make_checkins

__all__ = ["load_foursquare", "make_checkins"]
