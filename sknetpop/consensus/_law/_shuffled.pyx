"""Sum over the gaps of a shuffled copy, whose law is in ``_shuffled.pxd``.

The fillings are listed while they are few. Past that they are thinned at random, which keeps the
sum unbiased.
"""

cimport cython
from libcpp.algorithm cimport find

from sknetpop._core.runtime cimport uniform

#: The constants of the law, for the simulation.
FOLLOW_CHANCE = SHUFFLE_FOLLOW
EXTRA_CHANCE = SHUFFLE_EXTRA
PASS_FACTOR = SHUFFLE_PASS
REACH = <int> SHUFFLE_REACH
END_FACTOR = 0.5 ** <int> END_SHIFT

# With this many kept before each gap, the sum is exact for two gaps, or three among ten labels.
cdef size_t MAX_PARTICLES = 128


@cython.final
cdef class ShuffledCopy:
    """The law of a path as a shuffled copy of one source. Set ``stream`` before using it."""

    cdef int set_source(self, Path source, int n_vertices) except -1 nogil:
        cdef int k
        self.source = source
        self.n_vertices = n_vertices
        self.kinds.clear()
        for k in range(source.length):
            if find(self.kinds.begin(), self.kinds.end(), source.entries[k]) == self.kinds.end():
                self.kinds.push_back(source.entries[k])
        self.kinds.push_back(n_vertices)
        return 0

    cdef double probability(self, Path path) except -1 nogil:
        cdef double total = 0
        cdef ShuffleParticle* particle
        cdef size_t k
        cdef int t
        self.particles.assign(1, ShuffleParticle(start_shuffle(self.source), 1, -1))
        self.history.clear()
        for t in range(path.length):
            if path.entries[t] == GAP:
                self._branch()
                continue
            for k in range(self.particles.size()):
                particle = &self.particles[k]
                particle.weight *= take_label(
                    &particle.progress, self.source, path.entries[t], self.n_vertices
                )
        for k in range(self.particles.size()):
            particle = &self.particles[k]
            particle.weight *= end_chance(&particle.progress)
            total += particle.weight
        return total

    cdef int _branch(self) except -1 nogil:
        """Give each particle a child for every kind of label at a gap.

        If there are too many, those below a threshold are first sampled systematically. Each
        survives with a chance of its weight over the threshold, and then takes that as its weight.
        """
        cdef int n_kinds = self.kinds.size(), kind
        cdef double threshold = 0, running_sum = 0, weight
        cdef ShuffleParticle parent, child
        if self.particles.size() > MAX_PARTICLES:
            for parent in self.particles:
                threshold += parent.weight / MAX_PARTICLES
            running_sum = threshold * uniform(self.stream)
        self.children.clear()
        for parent in self.particles:
            weight = parent.weight
            if weight < threshold:
                running_sum += weight
                weight = threshold if running_sum >= threshold else 0
                running_sum -= weight
            if not weight > 0:
                continue
            for kind in range(n_kinds):
                child = ShuffleParticle(parent.progress, weight, self.history.size())
                child.weight *= take_label(
                    &child.progress, self.source, self.kinds[kind], self.n_vertices
                )
                if kind == n_kinds - 1:  # It stands for all vertices that the source lacks.
                    child.weight *= self.n_vertices - kind
                self.history.push_back(GapChoice(kind, parent.choice))
                self.children.push_back(child)
        self.particles.swap(self.children)
        return 0

    cdef int fill_gaps(self, int n_gaps, double* rows) except -1 nogil:
        """After ``probability``, write that of the path with each vertex at each gap."""
        cdef int n_kinds = self.kinds.size(), gap, choice
        cdef int n_other_vertices = max(self.n_vertices - (n_kinds - 1), 1)
        cdef ShuffleParticle particle
        self.by_kind.assign(n_gaps * n_kinds, 0)
        cdef double* by_kind = self.by_kind.data()
        for particle in self.particles:
            choice = particle.choice
            for gap in range(n_gaps - 1, -1, -1):
                by_kind[gap * n_kinds + self.history[choice].kind] += particle.weight
                choice = self.history[choice].previous
        for gap in range(n_gaps):
            by_kind[gap * n_kinds + n_kinds - 1] /= n_other_vertices
            self._write_row(by_kind + gap * n_kinds, rows + <size_t> gap * self.n_vertices)
        return 0

    cdef int hide_each(self, Path path, double* rows) except -1 nogil:
        """Write a row for each entry of a complete path, as if that entry alone were a gap."""
        cdef ShuffleProgress progress = start_shuffle(self.source), trial
        cdef double so_far = 1, chance
        cdef size_t kind
        cdef int t
        self.by_kind.resize(self.kinds.size())
        for t in range(path.length):
            for kind in range(self.kinds.size()):
                trial = progress
                chance = so_far * take_label(&trial, self.source, self.kinds[kind], self.n_vertices)
                chance *= chance_of_rest(trial, self.source, path, self.n_vertices, 0)
                self.by_kind[kind] = chance
            self._write_row(self.by_kind.data(), rows + <size_t> t * self.n_vertices)
            so_far *= take_label(&progress, self.source, path.entries[t], self.n_vertices)
        return 0

    cdef void _write_row(self, const double* by_kind, double* row) noexcept nogil:
        """Give each vertex the value of its kind."""
        cdef int n_labels = self.kinds.size() - 1, k
        for k in range(self.n_vertices):
            row[k] = by_kind[n_labels]
        for k in range(n_labels):
            row[self.kinds[k]] = by_kind[k]
