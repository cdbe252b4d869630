"""Distributions over observations: the spherical models, and a generator of modes."""

from sknetpop.distributions._hollywood import Hollywood
from sknetpop.distributions._normaliser import LogPartition
from sknetpop.distributions._spherical import SIM, SIS

__all__ = ["SIM", "SIS", "Hollywood", "LogPartition"]
