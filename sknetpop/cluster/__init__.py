"""Models of populations that one mode does not describe."""

from sknetpop.cluster._network_mixture import NetworkMixture
from sknetpop.cluster._spherical_mixture import SphericalMixture
from sknetpop.cluster._topic_model import PathTopicModel

__all__ = ["NetworkMixture", "PathTopicModel", "SphericalMixture"]
