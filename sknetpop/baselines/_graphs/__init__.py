"""Estimators of one typical graph."""
