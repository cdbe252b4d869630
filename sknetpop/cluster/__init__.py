"""Models of populations that one mode does not describe."""

from sknetpop.cluster._networks._mixture import NetworkMixture
from sknetpop.cluster._spherical._mixture import SphericalMixture
from sknetpop.cluster._topics._model import PathTopicModel

__all__ = ["NetworkMixture", "PathTopicModel", "SphericalMixture"]
