"""The exchange algorithm for the multigraph SNF model, as in section S5.2 of the main paper."""

cimport cython
from libc.math cimport INFINITY, fabs, log
from libc.stdint cimport int64_t
from libc.stdlib cimport llabs
from libcpp.unordered_map cimport unordered_map
from libcpp.vector cimport vector

from sknetpop._core.runtime cimport Meter, Stream, below, log_uniform, spend, uniform
from sknetpop.spherical._api cimport GammaPrior

ctypedef vector[int64_t] Graph


@cython.final
cdef class MultigraphChain:
    """A graph is the multiplicity of each pair of vertices.

    ``energy(a, b)`` is phi of a distance. If it is None, ``phi`` is applied to the sum of absolute
    differences, which is then updated edge by edge.
    """

    cdef vector[Graph] data
    cdef Graph prior_mode
    cdef double prior_precision
    cdef GammaPrior prior
    cdef object energy
    cdef object phi
    cdef bint is_custom
    cdef unordered_map[int64_t, double] known_phi
    cdef Stream stream
    cdef Meter meter
    cdef Graph walker
    cdef int64_t walker_distance
    cdef double walker_energy
    cdef vector[int64_t] distances
    cdef vector[double] energies
    cdef readonly Graph mode
    cdef readonly double gamma
    cdef public double gamma_step
    cdef public int max_change
    cdef public int64_t burn_in
    cdef public int64_t lag
    cdef readonly int64_t n_edges_accepted
    cdef readonly int64_t n_gammas_accepted

    def __init__(
        self,
        data,
        prior_mode,
        double prior_precision,
        GammaPrior prior not None,
        energy,
        phi,
        mode,
        double gamma,
        Stream stream not None,
        Meter meter not None,
    ):
        if not len(mode) or any([len(graph) != len(mode) for graph in [*data, prior_mode]]):
            raise ValueError("The graphs differ in size.")
        self.data, self.prior_mode, self.prior_precision = data, prior_mode, prior_precision
        self.prior, self.energy, self.phi, self.is_custom = prior, energy, phi, energy is not None
        self.mode, self.gamma, self.stream, self.meter = mode, gamma, stream, meter
        self.max_change = self.lag = 1
        # The prior's mode comes last.
        self.data.push_back(self.prior_mode)
        for i in range(self.data.size()):
            self.distances.push_back(distance(self.data[i], self.mode))
            self.energies.push_back(self._energy(self.data[i], self.mode, self.distances[i]))

    def advance(self):
        """Update each edge of the mode in turn, and then gamma."""
        cdef size_t edge
        with nogil:
            for edge in range(self.mode.size()):
                self._update_edge(edge)
            if not self.prior.is_fixed:
                self._update_gamma()

    def draw(self, int n_draws):
        """Return graphs from the model at the current mode and gamma."""
        draws = []
        for i in range(n_draws):
            with nogil:
                self._next_auxiliary(self.mode, self.gamma, i == 0)
            draws.append(self.walker)
        return draws

    cdef double _energy(self, Graph& a, Graph& b, int64_t absolute) except -1 nogil:
        spend(self.meter, 20_000 if self.is_custom else 30)
        if self.is_custom:
            with gil:
                return self.energy(a, b)
        if not self.known_phi.count(absolute):
            with gil:
                value = self.phi(absolute)
                self.known_phi[absolute] = value
        return self.known_phi[absolute]

    cdef int64_t _propose(self, int64_t value) noexcept nogil:
        """Take a symmetric step, or stay put if it leads below 0."""
        cdef int step = below(self.stream, 2 * self.max_change) - self.max_change
        step += step >= 0
        return value + step if value + step >= 0 else value

    cdef int _next_auxiliary(self, Graph& mode, double gamma, bint restart) except -1 nogil:
        cdef int64_t old, moved, _step
        cdef int edge
        cdef double energy
        if restart:
            self.walker, self.walker_distance = mode, 0
            self.walker_energy = self._energy(mode, mode, 0)
        for _step in range(self.lag + (self.burn_in if restart else 0)):
            edge = below(self.stream, <int> mode.size())
            old = self.walker[edge]
            self.walker[edge] = self._propose(old)
            moved = self.walker_distance + llabs(self.walker[edge] - mode[edge])
            moved -= llabs(old - mode[edge])
            energy = self._energy(self.walker, mode, moved)
            if log_uniform(self.stream) <= gamma * (self.walker_energy - energy):
                self.walker_distance, self.walker_energy = moved, energy
            else:
                self.walker[edge] = old
        return 0

    cdef int _update_edge(self, size_t edge) except -1 nogil:
        cdef size_t n = self.data.size() - 1, i
        cdef int64_t old = self.mode[edge], new = self._propose(old), seen
        cdef Graph proposal = self.mode
        cdef vector[int64_t] distances = self.distances
        cdef vector[double] energies = self.energies
        cdef double log_ratio = 0
        if new == old:
            return 0
        proposal[edge] = new
        for i in range(n + 1):
            distances[i] += llabs(self.data[i][edge] - new) - llabs(self.data[i][edge] - old)
            energies[i] = self._energy(self.data[i], proposal, distances[i])
            log_ratio -= (self.gamma if i < n else self.prior_precision) * (
                energies[i] - self.energies[i]
            )
        for i in range(n):
            self._next_auxiliary(proposal, self.gamma, i == 0)
            seen = self.walker[edge]
            log_ratio += self.gamma * (self.walker_energy - self._energy(
                self.walker, self.mode, self.walker_distance + llabs(seen - old) - llabs(seen - new)
            ))
        if log_uniform(self.stream) <= log_ratio:
            self.mode, self.distances, self.energies = proposal, distances, energies
            self.n_edges_accepted += 1
        return 0

    cdef int _update_gamma(self) except -1 nogil:
        cdef double gamma = fabs(self.gamma + self.gamma_step * (2 * uniform(self.stream) - 1))
        cdef size_t i
        # The prior is a density of log gamma.
        cdef double log_ratio = self.prior.log_density(log(gamma))
        if log_ratio == -INFINITY:
            return 0
        log_ratio += log(self.gamma / gamma) - self.prior.log_density(log(self.gamma))
        for i in range(self.data.size() - 1):
            self._next_auxiliary(self.mode, gamma, i == 0)
            log_ratio -= (gamma - self.gamma) * (self.energies[i] - self.walker_energy)
        if log_uniform(self.stream) <= log_ratio:
            self.gamma = gamma
            self.n_gammas_accepted += 1
        return 0


cdef int64_t distance(Graph& a, Graph& b) noexcept nogil:
    cdef int64_t total = 0
    cdef size_t edge
    for edge in range(a.size()):
        total += llabs(a[edge] - b[edge])
    return total
