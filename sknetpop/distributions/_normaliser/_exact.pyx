"""The exact normalising constant, by dynamic programming over the states of the distance recursion.

An observation is built up path by path. Its *state* holds all that later paths need to know about
its overlap with the mode, and a path changes the state only through its class (see
``_path_classes.pyx``). So Z is a sum over routes through a finite graph of states.

- For SIS, the state is a row of the edit recursion, and paths are added one at a time.
- For SIM, the state holds the best overlap for each choice of how many copies of each distinct
  path of the mode may be matched. Each class is added once, as a multiset of any size.

``build_recursion`` finds the graph, which does not depend on gamma, and ``exact_log_partition``
sums over it. A partial observation has a factor exp(-gamma) in its weight for each of its unmatched
entries. The mode's unmatched entries are charged at the end.
"""

from libc.math cimport INFINITY, exp, log
from libcpp.algorithm cimport stable_sort
from libcpp.string cimport string
from libcpp.unordered_map cimport unordered_map

from sknetpop._core.flat cimport group_paths, n_entries, n_paths, path_at, same_path
from sknetpop._core.runtime cimport log_add, spend
from sknetpop.distributions._normaliser._path_classes cimport (
    MAX_STORED_OVERLAP, classify_paths, log_class_weight,
)
from sknetpop.distributions._space cimport NEGLIGIBLE_LOG_RATIO

cdef enum:
    # The most memory for the states, and the memory that one takes apart from its cells.
    MAX_STATE_BYTES = 30_000_000
    STATE_OVERHEAD_BYTES = 100
    # Beyond this many paths, the factors 1 / n! of a multiset leave the range of a double.
    MAX_MULTISET_SIZE = 1000


cdef struct RecursionStates:
    # The states found so far, and the index of each. A state has one byte for each cell, and its
    # last cell is the total overlap.
    vector[string] cells
    unordered_map[string, int] ids


# Building the graph of states


cdef int build_recursion(
    SampleSpace space, Paths& mode, double budget, int n_uses, ExactRecursion& recursion
) except -1 nogil:
    """Fill an empty recursion, and tell whether that and ``n_uses`` evaluations fit ``budget``."""
    cdef double deadline = space.meter.spent + budget
    cdef double n_submultisets = 1
    cdef Paths groups
    cdef vector[int] copies
    cdef int n_copies
    if n_entries(mode) > MAX_STORED_OVERLAP:
        return False
    if not space.ordered and space.max_paths > MAX_MULTISET_SIZE:
        return False
    group_paths(mode, groups, copies)
    for n_copies in copies:
        n_submultisets *= n_copies + 1
    # Either recursion has about as many states as the mode has sub-multisets, or more.
    if n_submultisets * n_submultisets * n_uses > budget:
        return False
    if not classify_paths(space, groups, space.meter.spent + budget / 2, recursion.classes):
        return False

    recursion.n_mode_entries = n_entries(mode)
    recursion.successors.resize(recursion.classes.size())
    if space.ordered:
        return build_sequence_graph(space, mode, groups, deadline, n_uses, recursion)
    return build_multiset_graph(space, copies, <int> n_submultisets, deadline, n_uses, recursion)


cdef int find_state(
    RecursionStates& states, string& cells, ExactRecursion& recursion
) except -1 nogil:
    """Return the index of a state, and add the state if it is new."""
    if not states.ids.count(cells):
        states.ids[cells] = <int> states.cells.size()
        states.cells.push_back(cells)
        recursion.overlap.push_back(<unsigned char> cells[cells.size() - 1])
    return states.ids[cells]


cdef inline bint is_over_budget(
    SampleSpace space, RecursionStates& states, double deadline
) noexcept nogil:
    cdef size_t n_bytes = states.cells.size() * (states.cells[0].size() + STATE_OVERHEAD_BYTES)
    return space.meter.spent > deadline or n_bytes > MAX_STATE_BYTES


cdef int build_sequence_graph(
    SampleSpace space, Paths& mode, Paths& groups, double deadline, int n_uses,
    ExactRecursion& recursion,
) except -1 nogil:
    """Find the states of SIS breadth first, and tell whether they fit the budget."""
    cdef RecursionStates states
    cdef vector[int] group_of_path
    cdef string cells = string(<size_t> n_paths(mode) + 1, <char> 0)
    cdef size_t n_classes = recursion.classes.size()
    cdef size_t s = 0
    cdef size_t c
    cdef int j, group
    for j in range(n_paths(mode)):
        group = 0
        while not same_path(path_at(groups, group), path_at(mode, j)):
            group += 1
        group_of_path.push_back(group)

    find_state(states, cells, recursion)
    while s < states.cells.size():
        for c in range(n_classes):
            add_to_sequence(states.cells[s], recursion.classes[c].overlaps, group_of_path, cells)
            recursion.successors[c].push_back(find_state(states, cells, recursion))
        s += 1
        spend(space.meter, n_classes * (100.0 + 3 * cells.size()))
        recursion.cost = space.max_paths * (1.5 * states.cells.size() * n_classes + 300)
        if is_over_budget(space, states, deadline - n_uses * recursion.cost):
            return False
    return True


cdef inline void add_to_sequence(
    string& before, vector[int]& overlaps, vector[int]& group_of_path, string& after
) noexcept nogil:
    """Add a path with these overlaps. Cell j is the best overlap with the mode's first j paths."""
    cdef const unsigned char* old = <const unsigned char*> before.data()
    cdef unsigned char* new = <unsigned char*> &after[0]
    cdef int n_mode_paths = <int> group_of_path.size()
    cdef int j
    for j in range(n_mode_paths):
        new[j + 1] = max(max(new[j], old[j + 1]), old[j] + overlaps[group_of_path[j]])


cdef bint overlaps_less(const PathClass& a, const PathClass& b) noexcept nogil:
    return a.sum_of_overlaps < b.sum_of_overlaps


cdef int build_multiset_graph(
    SampleSpace space,
    vector[int]& copies,
    int n_cells,
    double deadline,
    int n_uses,
    ExactRecursion& recursion,
) except -1 nogil:
    """Find the states of SIM class by class, and tell whether they fit the budget."""
    cdef RecursionStates states
    cdef string cells = string(<size_t> n_cells, <char> 0)
    cdef double cost_per_state = space.max_paths * (10 + space.max_paths / 3.0)
    cdef size_t s, c
    # A class costs in proportion to the states before it. Classes with small overlaps reach few
    # states, so they go first.
    stable_sort(recursion.classes.begin(), recursion.classes.end(), &overlaps_less)
    find_state(states, cells, recursion)
    recursion.cost = 0
    for c in range(recursion.classes.size()):
        recursion.n_states_before.push_back(<int> states.cells.size())
        recursion.cost += (states.cells.size() + 5) * cost_per_state
        s = 0
        while s < states.cells.size():
            add_to_multiset(states.cells[s], recursion.classes[c].overlaps, copies, cells)
            recursion.successors[c].push_back(find_state(states, cells, recursion))
            s += 1
            spend(space.meter, 150 + n_cells * (1.0 + copies.size()))
            if is_over_budget(space, states, deadline - n_uses * recursion.cost):
                return False
    return True


cdef void add_to_multiset(
    string& before, vector[int]& overlaps, vector[int]& copies, string& after
) noexcept nogil:
    """Add a path with these overlaps, which stays unmatched or takes one copy from some group.

    A cell is the best overlap with one sub-multiset of the mode. Its index is a number in mixed
    radix, whose digit for each group is the number of copies in the sub-multiset.
    """
    cdef const unsigned char* old = <const unsigned char*> before.data()
    cdef unsigned char* new = <unsigned char*> &after[0]
    cdef size_t stride = 1
    cdef size_t group, cell, start, period
    cdef unsigned char gain
    for cell in range(before.size()):
        new[cell] = old[cell]
    for group in range(copies.size()):
        period = stride * (copies[group] + 1)
        gain = overlaps[group]
        if gain > 0:
            start = 0
            while start < before.size():
                # These cells have at least one copy, and ``cell - stride`` has one fewer.
                for cell in range(start + stride, start + period):
                    new[cell] = max(new[cell], <unsigned char> (old[cell - stride] + gain))
                start += period
        stride = period


# Summing over the graph


cdef double exact_log_partition(
    SampleSpace space, ExactRecursion& recursion, double gamma
) except? -1 nogil:
    """Return log Z at ``gamma``.

    To keep the sums in range, the weight of each path is divided by exp(log_unit), which is about
    the factor by which the total grows with each further path.
    """
    cdef double log_free_path = space.log_variant_total(space.laws_at(gamma), length=0, count=1)
    cdef double log_unit
    spend(space.meter, recursion.cost)
    if space.ordered:
        log_unit = max(0.0, log_free_path)
        return sum_sequences(space, recursion, gamma, log_unit)
    # With w for one free path, multisets of n weigh about w ** n / n!, or (e * w / n) ** n.
    log_unit = max(0.0, log_free_path + 1 - log(space.max_paths))
    return sum_multisets(space, recursion, gamma, log_unit)


cdef double log_final_sum(
    ExactRecursion& recursion, vector[double]& by_overlap, double gamma
) noexcept nogil:
    """Charge for the mode's unmatched entries at each total overlap, and return the log sum."""
    cdef double log_total = -INFINITY
    cdef int overlap, n_unmatched
    for overlap in range(recursion.n_mode_entries + 1):
        if by_overlap[overlap] > 0:
            n_unmatched = recursion.n_mode_entries - overlap
            log_total = log_add(log_total, log(by_overlap[overlap]) - gamma * n_unmatched)
    return log_total


cdef int weigh_transitions(
    SampleSpace space, ExactRecursion& recursion, double gamma, double log_unit,
    vector[double]& weights,
) except -1 nogil:
    """Set ``weights[c * n_states + s]`` to the weight of adding any path of class c in state s."""
    cdef vector[double] by_gain
    cdef PathClass* path_class
    cdef double log_weight
    cdef size_t s, c
    cdef int gain
    for c in range(recursion.classes.size()):
        path_class = &recursion.classes[c]
        log_weight = log_class_weight(space, path_class, gamma) - log_unit
        # The class's weight assumes that a path gains its largest overlap. It may gain less.
        by_gain.clear()
        for gain in range(path_class.max_overlap + 1):
            by_gain.push_back(exp(log_weight - gamma * (path_class.max_overlap - gain)))
        for s in range(recursion.overlap.size()):
            gain = recursion.overlap[recursion.successors[c][s]] - recursion.overlap[s]
            weights.push_back(by_gain[gain])
    return 0


cdef double sum_sequences(
    SampleSpace space, ExactRecursion& recursion, double gamma, double log_unit
) except? -1 nogil:
    """Return log Z for SIS, by a forward recursion that is rescaled after each path."""
    cdef size_t n_states = recursion.overlap.size()
    cdef vector[double] transitions, forward, next_forward, by_overlap
    cdef double log_scale = 0
    cdef double log_total = -INFINITY
    cdef double log_term, mass
    cdef const int* successor
    cdef const double* transition
    cdef size_t s, c
    weigh_transitions(space, recursion, gamma, log_unit, transitions)
    forward.assign(n_states, 0)
    forward[0] = 1
    for _ in range(space.max_paths):
        next_forward.assign(n_states, 0)
        for c in range(recursion.classes.size()):
            successor = recursion.successors[c].data()
            transition = transitions.data() + c * n_states
            for s in range(n_states):
                next_forward[successor[s]] += forward[s] * transition[s]
        mass = 0
        for s in range(n_states):
            mass += next_forward[s]
        if mass == 0:
            break
        log_scale += log(mass) + log_unit

        # Add the observations that end with this path.
        by_overlap.assign(recursion.n_mode_entries + 1, 0)
        for s in range(n_states):
            forward[s] = next_forward[s] / mass
            by_overlap[recursion.overlap[s]] += forward[s]
        log_term = log_scale + log_final_sum(recursion, by_overlap, gamma)
        log_total = log_add(log_total, log_term)
        if log_term < log_total - NEGLIGIBLE_LOG_RATIO:
            break
    return log_total


cdef int weigh_multisets(
    SampleSpace space, PathClass* path_class, double gamma, double log_unit, vector[double]& weights
) except -1 nogil:
    """Set the total weight of the multisets of each size from one class, by Newton's identities."""
    cdef vector[double] power_sums = vector[double](space.max_paths + 1)
    cdef int size, k
    weights.assign(space.max_paths + 1, 0)
    weights[0] = 1
    for size in range(1, space.max_paths + 1):
        # Raising the weights to a power is the same as multiplying gamma by it.
        power_sums[size] = exp(log_class_weight(space, path_class, size * gamma) - size * log_unit)
        for k in range(1, size + 1):
            weights[size] += power_sums[k] * weights[size - k]
        weights[size] /= size
    return 0


cdef void add_class(
    ExactRecursion& recursion,
    size_t c,
    vector[double]& multiset_weights,
    double edit_factor,
    const double* before,
    double* after,
) noexcept nogil:
    """Add to ``after`` the observations of ``before``, with each non-empty multiset from class c.

    Both tables have a row for each state, and a column for each number of paths.
    """
    cdef int width = <int> multiset_weights.size()
    cdef int max_overlap = recursion.classes[c].max_overlap
    cdef int source, state, successor, gain, fewest_paths, n_added, n_earlier
    cdef double penalty, factor
    cdef const double* source_row
    cdef double* target_row
    for source in range(recursion.n_states_before[c]):
        source_row = before + <size_t> source * width
        fewest_paths = 0
        while fewest_paths < width and source_row[fewest_paths] == 0:
            fewest_paths += 1
        state = source
        penalty = 1
        for n_added in range(1, width - fewest_paths):
            successor = recursion.successors[c][state]
            gain = recursion.overlap[successor] - recursion.overlap[state]
            state = successor
            # The class's weight assumes that a path gains its largest overlap. It may gain less.
            for _ in range(max_overlap - gain):
                penalty *= edit_factor
            factor = multiset_weights[n_added] * penalty
            target_row = after + <size_t> state * width + n_added
            for n_earlier in range(fewest_paths, width - n_added):
                target_row[n_earlier] += factor * source_row[n_earlier]


cdef double sum_multisets(
    SampleSpace space, ExactRecursion& recursion, double gamma, double log_unit
) except? -1 nogil:
    """Return log Z for SIM, by a forward recursion over the classes."""
    cdef int width = space.max_paths + 1
    # forward[s * width + n] is the weight of the multisets of n paths that lead to state s.
    cdef vector[double] forward
    cdef vector[double] before, multiset_weights, by_overlap
    cdef double edit_factor = exp(-gamma)
    cdef double log_total = -INFINITY
    cdef double log_term
    cdef size_t s, c
    cdef int size
    forward.assign(width, 0)
    forward[0] = 1
    for c in range(recursion.classes.size()):
        weigh_multisets(space, &recursion.classes[c], gamma, log_unit, multiset_weights)
        before = forward
        forward.resize(recursion.successors[c].size() * width)
        add_class(recursion, c, multiset_weights, edit_factor, before.data(), forward.data())

    for size in range(1, width):
        by_overlap.assign(recursion.n_mode_entries + 1, 0)
        for s in range(recursion.overlap.size()):
            by_overlap[recursion.overlap[s]] += forward[s * width + size]
        log_term = log_final_sum(recursion, by_overlap, gamma) + size * log_unit
        log_total = log_add(log_total, log_term)
    return log_total
