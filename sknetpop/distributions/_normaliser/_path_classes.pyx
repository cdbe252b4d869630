"""Count all paths of the sample space by their overlaps with the distinct paths of a mode.

Paths with the same overlaps form a *class*, and are interchangeable in the distance to the mode.
A deterministic automaton finds a path's class by reading it one entry at a time. Its state holds,
for each distinct path of the mode, a row of the LCS or LSP recursion and then the overlap so far.
Pushing a uniformly random path through the automaton gives the share of all paths in each class.

The automaton's *letters* are the vertices of the mode, and one more for all other vertices, since
those act alike. ``groups`` holds the distinct paths of the mode.
"""

from libc.math cimport exp, fabs, log, pow
from libcpp.string cimport string
from libcpp.unordered_map cimport unordered_map

from sknetpop._core.flat cimport Path, n_entries, n_paths, path_at, vertex_t
from sknetpop._core.runtime cimport spend
from sknetpop.distances._api cimport LSP, PathDistance

cdef enum:
    # The letter for the vertices that are not in the mode.
    OTHER_VERTEX = -1

# Under LCS, the number of states grows by about this factor or more with each change of vertex
# along a path of the mode.
cdef double STATES_PER_CHANGE = 1.3


cdef struct OverlapAutomaton:
    # The letters, and the probability that a uniformly random vertex is each.
    vector[vertex_t] letters
    vector[double] letter_shares
    # The states found so far, as strings of bytes, and the index of each.
    vector[string] states
    unordered_map[string, int] state_ids
    # successors[s * n_letters + a] is the state that letter a leads to from state s.
    vector[int] successors
    # The classes found so far, the index of each by its overlaps, and the class of each state.
    vector[PathClass] classes
    unordered_map[string, int] class_ids
    vector[int] class_of_state


cdef inline void advance_lcs_row(
    Path path, vertex_t letter, const unsigned char* old, unsigned char* new
) noexcept nogil:
    """Read a letter. Cell k is the overlap of all that was read with the first k + 1 entries."""
    cdef int diagonal = 0
    cdef int best = 0
    cdef int k
    for k in range(path.length):
        if path.entries[k] == letter:
            new[k] = diagonal + 1
        else:
            new[k] = max(best, old[k])
        best = max(best, new[k])
        diagonal = old[k]
    new[path.length] = best


cdef inline void advance_lsp_row(
    Path path, vertex_t letter, const unsigned char* old, unsigned char* new
) noexcept nogil:
    """Read a letter. Cell k is the length of the common run that ends with it and with entry k."""
    cdef int diagonal = 0
    cdef int best = old[path.length]
    cdef int k
    for k in range(path.length):
        if path.entries[k] == letter:
            new[k] = diagonal + 1
        else:
            new[k] = 0
        best = max(best, new[k])
        diagonal = old[k]
    new[path.length] = best
    # Forget the runs that cannot grow past the best, so that more states coincide.
    for k in range(path.length):
        if new[k] + path.length - 1 - k <= best:
            new[k] = 0


cdef void read_letter(
    Paths& groups, PathDistance path_distance, vertex_t letter, string& before, string& after
) noexcept nogil:
    """Write into ``after`` the state that ``letter`` leads to from ``before``."""
    cdef const unsigned char* old = <const unsigned char*> before.data()
    cdef unsigned char* new = <unsigned char*> &after[0]
    cdef int group
    cdef Path path
    for group in range(n_paths(groups)):
        path = path_at(groups, group)
        if path_distance == LSP:
            advance_lsp_row(path, letter, old, new)
        else:
            advance_lcs_row(path, letter, old, new)
        old += path.length + 1
        new += path.length + 1


cdef int list_letters(OverlapAutomaton& automaton, Paths& groups, int n_vertices) except -1 nogil:
    cdef unordered_map[vertex_t, bint] is_listed
    cdef vertex_t vertex
    cdef size_t i
    for i in range(groups.entries.size()):
        vertex = groups.entries[i]
        if not is_listed[vertex]:
            is_listed[vertex] = True
            automaton.letters.push_back(vertex)
            automaton.letter_shares.push_back(1.0 / n_vertices)
    if <int> automaton.letters.size() < n_vertices:
        automaton.letter_shares.push_back(1 - <double> automaton.letters.size() / n_vertices)
        automaton.letters.push_back(OTHER_VERTEX)
    return 0


cdef int find_class(OverlapAutomaton& automaton, Paths& groups, string& state) except -1 nogil:
    """Return the index of a state's class, and add the class if it is new."""
    cdef string overlaps
    cdef PathClass path_class
    cdef int group, overlap
    for group in range(n_paths(groups)):
        # The overlap is the last cell of each group's row.
        overlaps.push_back(state[groups.ends[group] + group])
    if not automaton.class_ids.count(overlaps):
        path_class.max_overlap = 0
        path_class.sum_of_overlaps = 0
        path_class.min_length = 0
        for group in range(n_paths(groups)):
            overlap = <unsigned char> overlaps[group]
            path_class.overlaps.push_back(overlap)
            path_class.max_overlap = max(path_class.max_overlap, overlap)
            path_class.sum_of_overlaps += overlap
        automaton.class_ids[overlaps] = <int> automaton.classes.size()
        automaton.classes.push_back(path_class)
    return automaton.class_ids[overlaps]


cdef int find_state(OverlapAutomaton& automaton, Paths& groups, string& state) except -1 nogil:
    """Return the index of a state, and add the state if it is new."""
    if not automaton.state_ids.count(state):
        automaton.state_ids[state] = <int> automaton.states.size()
        automaton.states.push_back(state)
        automaton.class_of_state.push_back(find_class(automaton, groups, state))
    return automaton.state_ids[state]


cdef double fewest_lcs_states(Path path) noexcept nogil:
    """Return a rough lower bound on the number of states that one path of the mode leads to."""
    cdef int n_changes = 0
    cdef int k
    for k in range(1, path.length):
        if path.entries[k] != path.entries[k - 1]:
            n_changes += 1
    return pow(STATES_PER_CHANGE, n_changes)


cdef bint is_hopeless(
    SampleSpace space, Paths& groups, double work_per_state, double deadline
) noexcept nogil:
    """Tell whether one path of the mode already makes the automaton too large."""
    cdef int group
    cdef Path path
    for group in range(n_paths(groups)):
        path = path_at(groups, group)
        if path.length > MAX_STORED_OVERLAP:
            return True
        if space.path_distance != LSP:
            if space.meter.spent + work_per_state * fewest_lcs_states(path) > deadline:
                return True
    return False


cdef int add_random_entry(OverlapAutomaton& automaton, vector[double]& shares) except -1 nogil:
    """Update the share of all paths that end in each state, for paths that are one entry longer."""
    cdef size_t n_letters = automaton.letters.size()
    cdef vector[double] next_shares
    cdef size_t s, a
    cdef int successor
    next_shares.assign(automaton.states.size(), 0)
    for s in range(shares.size()):
        for a in range(n_letters):
            successor = automaton.successors[s * n_letters + a]
            next_shares[successor] += shares[s] * automaton.letter_shares[a]
    shares.swap(next_shares)
    return 0


cdef int record_shares(
    OverlapAutomaton& automaton, vector[double]& shares, int length
) except -1 nogil:
    """Add each state's share of the paths of one length to its class."""
    cdef PathClass* path_class
    cdef size_t s
    for s in range(shares.size()):
        if shares[s] > 0:
            path_class = &automaton.classes[automaton.class_of_state[s]]
            if path_class.shares.empty():
                path_class.min_length = length
            path_class.shares.resize(length - path_class.min_length + 1)
            path_class.shares[length - path_class.min_length] += shares[s]
    return 0


cdef int classify_paths(
    SampleSpace space, Paths& groups, double deadline, vector[PathClass]& classes
) except -1 nogil:
    """Fill ``classes`` and return True, or return False if the meter passes ``deadline`` first."""
    cdef OverlapAutomaton automaton
    cdef string state = string(<size_t> n_entries(groups) + n_paths(groups), <char> 0)
    cdef vector[double] shares
    cdef size_t n_expanded = 0
    cdef size_t n_reached, s, a, c
    cdef double work_per_state
    cdef int length

    list_letters(automaton, groups, space.n_vertices)
    work_per_state = automaton.letters.size() * (200.0 + 6 * state.size())
    if is_hopeless(space, groups, work_per_state, deadline):
        return False
    find_state(automaton, groups, state)
    shares.push_back(1)

    for length in range(1, space.max_length + 1):
        # The automaton is built breadth first, so it has only the states that a path can reach.
        n_reached = automaton.states.size()
        for s in range(n_expanded, n_reached):
            for a in range(automaton.letters.size()):
                read_letter(
                    groups, space.path_distance, automaton.letters[a], automaton.states[s], state
                )
                automaton.successors.push_back(find_state(automaton, groups, state))
            spend(space.meter, work_per_state)
            if space.meter.spent > deadline:
                return False
        n_expanded = n_reached

        add_random_entry(automaton, shares)
        spend(space.meter, 2 * automaton.successors.size() + 10 * automaton.states.size())
        if space.meter.spent > deadline:
            return False
        if length >= space.min_length:
            record_shares(automaton, shares, length)

    # A class is empty if only paths below the minimum length reach it.
    classes.clear()
    for c in range(automaton.classes.size()):
        if not automaton.classes[c].shares.empty():
            classes.push_back(automaton.classes[c])
    return True


cdef double log_class_weight(SampleSpace space, PathClass* path_class, double gamma) noexcept nogil:
    """Return the log of the sum of exp(-gamma * (length - max_overlap)) over a class's paths.

    The sum is a polynomial in V * exp(-gamma). Horner's rule runs towards the length with the
    largest power, so that it multiplies by a ratio of at most 1 and cannot overflow.
    """
    cdef double log_growth = space.log_vertices - gamma
    cdef double ratio = exp(-fabs(log_growth))
    cdef double total = 0
    cdef int n_lengths = <int> path_class.shares.size()
    cdef int length, k
    if log_growth > 0:
        length = path_class.min_length + n_lengths - 1
        for k in range(n_lengths):
            total = total * ratio + path_class.shares[k]
    else:
        length = path_class.min_length
        for k in range(n_lengths - 1, -1, -1):
            total = total * ratio + path_class.shares[k]
    return log(total) + length * space.log_vertices - gamma * (length - path_class.max_overlap)
