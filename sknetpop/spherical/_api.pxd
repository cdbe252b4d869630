"""What compiled code in other subpackages may use."""

from sknetpop.spherical._shared._prior_density cimport GammaPrior
