"""The Markov chain of fresh labels, which are those that no entry of the mode explains.

After context u, label v has the chance ``shrinkage[u] * base[v]``, plus an extra chance if the
training data hold that bigram. Code ``n_vertices`` is a label that was not seen in fitting, and
context ``n_vertices + 1`` is the start of a path.
"""

from libcpp.algorithm cimport lower_bound
from libcpp.vector cimport vector

from sknetpop._core.flat cimport vertex_t


cdef struct FreshLaw:
    int n_vertices
    vector[double] base
    vector[double] shrinkage
    # The bigrams of context u are those from starts[u] up to starts[u + 1], sorted by label.
    vector[int] starts
    vector[vertex_t] labels
    vector[double] extra
    # The chance that an inserted path ends after each label.
    vector[double] stops


cdef inline double fresh_chance(FreshLaw* law, int context, vertex_t label) noexcept nogil:
    cdef vertex_t* labels = law.labels.data()
    cdef vertex_t* end = labels + law.starts[context + 1]
    cdef vertex_t* found = lower_bound(labels + law.starts[context], end, label)
    cdef double chance = law.shrinkage[context] * law.base[label]
    if found != end and found[0] == label:
        return chance + law.extra[found - labels]
    return chance
