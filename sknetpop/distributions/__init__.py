"""Distributions over observations: the spherical models SIS and SIM, and a generator of modes."""

from sknetpop.distributions._hollywood import Hollywood
from sknetpop.distributions._normaliser._log_partition import LogPartition
from sknetpop.distributions._spherical import SIM, SIS

__all__ = ["SIM", "SIS", "Hollywood", "LogPartition"]
