"""The exact normalising constant, by adding classes of paths to a state of the distance recursion.

For SIS the state is a row of the edit recursion, and paths come one at a time. For SIM it is the
best overlap for each choice of how many copies of each distinct mode path may be used, and each
class comes once, as a multiset. A partial observation weighs exp(-gamma) for each of its
unmatched entries, and the mode's unmatched entries are charged at the end.
"""

from libc.math cimport INFINITY, exp, log
from libcpp.algorithm cimport stable_sort
from libcpp.string cimport string
from libcpp.unordered_map cimport unordered_map

from sknetpop._core.flat cimport group_paths, n_entries, n_paths, path_at, same_path
from sknetpop._core.runtime cimport log_add, spend
from sknetpop.distributions._classes cimport classify_paths, log_class_weight

cdef enum:
    # A cell of a state is one byte, and holds a total overlap.
    MAX_MODE_SIZE = 255
    MAX_STATE_BYTES = 30_000_000
    # Beyond this many paths the terms 1 / n! leave the range of a double.
    MAX_MULTISET_SIZE = 1000


cdef struct States:
    vector[string] cells
    unordered_map[string, int] ids


cdef int state_id(States& states, string& cells, Recursion& recursion) except -1 nogil:
    if not states.ids.count(cells):
        states.ids[cells] = <int> states.cells.size()
        states.cells.push_back(cells)
        recursion.overlap.push_back(<unsigned char> cells[cells.size() - 1])
    return states.ids[cells]


cdef inline bint over_budget(Space space, States& states, double deadline) noexcept nogil:
    return (
        space.meter.spent > deadline
        or states.cells.size() * (states.cells[0].size() + 100) > MAX_STATE_BYTES
    )


cdef int build_recursion(
    Space space, Paths& mode, double budget, int n_uses, Recursion& recursion
) except -1 nogil:
    """Fill an empty recursion, unless that and ``n_uses`` evaluations cost more than ``budget``."""
    cdef Paths groups
    cdef vector[int] copies
    cdef double deadline = space.meter.spent + budget, n_cells = 1
    cdef size_t g
    group_paths(mode, groups, copies)
    for g in range(copies.size()):
        n_cells *= copies[g] + 1
    # Either recursion has about as many states as there are ways to use the copies, or more.
    if n_entries(mode) > MAX_MODE_SIZE or n_cells * n_cells * n_uses > budget:
        return False
    if not space.ordered and space.max_paths > MAX_MULTISET_SIZE:
        return False
    if not classify_paths(space, groups, space.meter.spent + budget / 2, recursion.classes):
        return False
    recursion.mode_size = n_entries(mode)
    recursion.successors.resize(recursion.classes.size())
    if space.ordered:
        return link_sequences(space, mode, groups, deadline, n_uses, recursion)
    return link_multisets(space, copies, <int> n_cells, deadline, n_uses, recursion)


cdef int link_sequences(
    Space space, Paths& mode, Paths& groups, double deadline, int n_uses, Recursion& recursion
) except -1 nogil:
    cdef States states
    cdef vector[int] group_of
    cdef string cells = string(<size_t> n_paths(mode) + 1, <char> 0)
    cdef unsigned char* new = <unsigned char*> &cells[0]
    cdef const unsigned char* old
    cdef size_t s = 0, c, n_classes = recursion.classes.size()
    cdef int j, g
    for j in range(n_paths(mode)):
        g = 0
        while not same_path(path_at(groups, g), path_at(mode, j)):
            g += 1
        group_of.push_back(g)
    state_id(states, cells, recursion)
    while s < states.cells.size():
        for c in range(n_classes):
            old = <const unsigned char*> states.cells[s].data()
            for j in range(n_paths(mode)):
                new[j + 1] = max(
                    max(new[j], old[j + 1]), old[j] + recursion.classes[c].overlaps[group_of[j]]
                )
            recursion.successors[c].push_back(state_id(states, cells, recursion))
        s += 1
        spend(space.meter, n_classes * (100.0 + 3 * cells.size()))
        recursion.cost = space.max_paths * (1.5 * states.cells.size() * n_classes + 300)
        if over_budget(space, states, deadline - n_uses * recursion.cost):
            return False
    return True


cdef bint is_weaker(const PathClass& a, const PathClass& b) noexcept nogil:
    return a.total < b.total


cdef int link_multisets(
    Space space, vector[int]& copies, int n_cells, double deadline, int n_uses, Recursion& recursion
) except -1 nogil:
    cdef States states
    cdef string cells = string(<size_t> n_cells, <char> 0)
    cdef size_t s, c
    cdef double pairs = space.max_paths * (10 + space.max_paths / 3.0)
    # Weak classes go first: they reach few states, and the cost grows with those.
    stable_sort(recursion.classes.begin(), recursion.classes.end(), &is_weaker)
    state_id(states, cells, recursion)
    recursion.cost = 0
    for c in range(recursion.classes.size()):
        recursion.n_sources.push_back(<int> states.cells.size())
        recursion.cost += (states.cells.size() + 5) * pairs
        s = 0
        while s < states.cells.size():
            add_to_multiset(states.cells[s], recursion.classes[c].overlaps, copies, cells)
            recursion.successors[c].push_back(state_id(states, cells, recursion))
            s += 1
            spend(space.meter, 150 + n_cells * (1.0 + copies.size()))
            if over_budget(space, states, deadline - n_uses * recursion.cost):
                return False
    return True


cdef void add_to_multiset(
    string& before, vector[int]& overlaps, vector[int]& copies, string& after
) noexcept nogil:
    """The cells are indexed in mixed radix by the number of copies allowed from each group."""
    cdef const unsigned char* old = <const unsigned char*> before.data()
    cdef unsigned char* new = <unsigned char*> &after[0]
    cdef size_t g, cell, start, stride = 1, period
    cdef unsigned char gain
    for cell in range(before.size()):
        new[cell] = old[cell]
    for g in range(copies.size()):
        period = stride * (copies[g] + 1)
        gain = overlaps[g]
        start = 0
        while gain > 0 and start < before.size():
            for cell in range(start + stride, start + period):
                new[cell] = max(new[cell], <unsigned char> (old[cell - stride] + gain))
            start += period
        stride = period


cdef double exact_log_partition(Space space, Recursion& recursion, double gamma) except? -1 nogil:
    cdef double log_paths = space.log_variants(space.laws_at(gamma), 0, 1)
    spend(space.meter, recursion.cost)
    if space.ordered:
        return sum_sequences(space, recursion, gamma, max(0.0, log_paths))
    return sum_multisets(space, recursion, gamma, max(0.0, log_paths + 1 - log(space.max_paths)))


cdef double close(Recursion& recursion, vector[double]& by_overlap, double gamma) noexcept nogil:
    """Charge the mode's unmatched entries, and return the log of the sum."""
    cdef double total = -INFINITY
    cdef int overlap
    for overlap in range(recursion.mode_size + 1):
        if by_overlap[overlap] > 0:
            total = log_add(
                total, log(by_overlap[overlap]) - gamma * (recursion.mode_size - overlap)
            )
    return total


cdef double sum_sequences(
    Space space, Recursion& recursion, double gamma, double log_unit
) except? -1 nogil:
    """Each path's weight is held in units of ``exp(log_unit)``, to keep it in range."""
    cdef size_t n_states = recursion.overlap.size(), n_classes = recursion.classes.size(), s, c
    cdef vector[double] edges, by_gain, weights, next_weights, by_overlap
    cdef double log_weight, log_scale = 0, total = -INFINITY, layer, mass
    cdef const int* successor
    cdef const double* edge
    cdef int gain
    for c in range(n_classes):
        log_weight = log_class_weight(space, &recursion.classes[c], gamma) - log_unit
        by_gain.clear()
        for gain in range(recursion.classes[c].top + 1):
            by_gain.push_back(exp(log_weight - gamma * (recursion.classes[c].top - gain)))
        for s in range(n_states):
            gain = recursion.overlap[recursion.successors[c][s]] - recursion.overlap[s]
            edges.push_back(by_gain[gain])

    weights.assign(n_states, 0)
    weights[0] = 1
    for _ in range(space.max_paths):
        next_weights.assign(n_states, 0)
        for c in range(n_classes):
            successor, edge = recursion.successors[c].data(), edges.data() + c * n_states
            for s in range(n_states):
                next_weights[successor[s]] += weights[s] * edge[s]
        mass = 0
        for s in range(n_states):
            mass += next_weights[s]
        if mass == 0:
            break
        log_scale += log(mass) + log_unit
        by_overlap.assign(recursion.mode_size + 1, 0)
        for s in range(n_states):
            weights[s] = next_weights[s] / mass
            by_overlap[recursion.overlap[s]] += weights[s]
        layer = log_scale + close(recursion, by_overlap, gamma)
        total = log_add(total, layer)
        if layer < total - 45:
            break
    return total


cdef int multiset_weights(
    Space space, PathClass* members, double gamma, double log_unit, vector[double]& weights
) except -1 nogil:
    """Weigh the multisets of each size from one class, by Newton's identities."""
    cdef vector[double] power_sums = vector[double](space.max_paths + 1)
    cdef int size, k
    weights.assign(space.max_paths + 1, 0)
    weights[0] = 1
    for size in range(1, space.max_paths + 1):
        power_sums[size] = exp(log_class_weight(space, members, size * gamma) - size * log_unit)
        for k in range(1, size + 1):
            weights[size] += power_sums[k] * weights[size - k]
        weights[size] /= size
    return 0


cdef double sum_multisets(
    Space space, Recursion& recursion, double gamma, double log_unit
) except? -1 nogil:
    """Each state has a weight for each number of paths, in units of ``exp(log_unit)`` a path."""
    cdef int width = space.max_paths + 1, s, target, size, count, fewest, wasted, top
    cdef size_t c
    cdef vector[double] weights, before, multisets, by_overlap
    cdef double factor, ratio = exp(-gamma), waste, total = -INFINITY
    cdef const double* source
    cdef double* sink
    weights.assign(width, 0)
    weights[0] = 1
    for c in range(recursion.classes.size()):
        multiset_weights(space, &recursion.classes[c], gamma, log_unit, multisets)
        top = recursion.classes[c].top
        before = weights
        weights.resize(recursion.successors[c].size() * width)
        for s in range(recursion.n_sources[c]):
            source = before.data() + <size_t> s * width
            fewest = 0
            while fewest < width and source[fewest] == 0:
                fewest += 1
            target, waste = s, 1
            for size in range(1, width - fewest):
                wasted = top + recursion.overlap[target]
                target = recursion.successors[c][target]
                for _ in range(wasted - recursion.overlap[target]):
                    waste *= ratio
                factor = multisets[size] * waste
                sink = weights.data() + <size_t> target * width + size
                for count in range(fewest, width - size):
                    sink[count] += factor * source[count]

    for count in range(1, width):
        by_overlap.assign(recursion.mode_size + 1, 0)
        for s in range(<int> recursion.overlap.size()):
            by_overlap[recursion.overlap[s]] += weights[<size_t> s * width + count]
        total = log_add(total, close(recursion, by_overlap, gamma) + count * log_unit)
    return total
