"""What compiled code in other subpackages may use."""

from sknetpop.spherical._gamma cimport GammaPrior
