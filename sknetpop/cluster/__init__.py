"""Models of populations that one mode does not describe.

Read ``_base`` first, which holds what all mixtures share. ``_labels`` starts and relabels their
groups. Each model has a folder: ``_spherical``, ``_networks`` and ``_topics``.
"""

from sknetpop.cluster._networks._mixture import NetworkMixture
from sknetpop.cluster._spherical._mixture import SphericalMixture
from sknetpop.cluster._topics._model import PathTopicModel

__all__ = ["NetworkMixture", "PathTopicModel", "SphericalMixture"]
