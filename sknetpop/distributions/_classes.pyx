"""Count all paths by their overlaps with a few given paths, using a deterministic automaton.

Its state is, for each given path, the row of the overlap recursion and the overlap so far. All
vertices outside the given paths act alike, so they form one letter.
"""

from libc.math cimport exp, fabs, log, pow
from libcpp.string cimport string
from libcpp.unordered_map cimport unordered_map

from sknetpop._core.flat cimport Path, n_entries, n_paths, path_at, vertex_t
from sknetpop._core.runtime cimport spend
from sknetpop.distances._api cimport LSP, PathDistance

cdef enum:
    # A cell of the state is one byte.
    MAX_LENGTH = 255
    OTHER = -1

# Under LCS the states multiply by at least about this with each change of vertex along a path.
cdef double STATES_PER_CHANGE = 1.3


cdef double least_states(Path path) noexcept nogil:
    cdef int n_changes = 0, k
    for k in range(1, path.length):
        n_changes += path.entries[k] != path.entries[k - 1]
    return pow(STATES_PER_CHANGE, n_changes)


cdef void read_letter(
    Paths& groups, PathDistance path_distance, vertex_t letter, string& before, string& after
) noexcept nogil:
    cdef const unsigned char* old = <const unsigned char*> before.data()
    cdef unsigned char* new = <unsigned char*> &after[0]
    cdef int g, k, diagonal, best
    cdef Path path
    for g in range(n_paths(groups)):
        path = path_at(groups, g)
        diagonal, best = 0, old[path.length] if path_distance == LSP else 0
        for k in range(path.length):
            if path.entries[k] == letter:
                new[k] = diagonal + 1
            else:
                new[k] = 0 if path_distance == LSP else max(best, old[k])
            best = max(best, new[k])
            diagonal = old[k]
        new[path.length] = best
        if path_distance == LSP:
            # Forget the runs that cannot grow past the best, so that more states coincide.
            for k in range(path.length):
                if new[k] + path.length - 1 - k <= best:
                    new[k] = 0
        old += path.length + 1
        new += path.length + 1


cdef int list_letters(
    Space space, Paths& groups, vector[vertex_t]& letters, vector[double]& chances
) except -1 nogil:
    cdef unordered_map[vertex_t, bint] seen
    cdef size_t i
    for i in range(groups.entries.size()):
        if not seen[groups.entries[i]]:
            seen[groups.entries[i]] = True
            letters.push_back(groups.entries[i])
            chances.push_back(1.0 / space.n_vertices)
    if <int> letters.size() < space.n_vertices:
        chances.push_back(1 - <double> letters.size() / space.n_vertices)
        letters.push_back(OTHER)
    return 0


cdef int find_class(
    Paths& groups, string& state, unordered_map[string, int]& ids, vector[PathClass]& classes
) except -1 nogil:
    cdef string overlaps
    cdef PathClass members
    cdef int g
    for g in range(n_paths(groups)):
        overlaps.push_back(state[groups.ends[g] + g])
    if not ids.count(overlaps):
        members.top = members.total = members.shortest = 0
        for g in range(n_paths(groups)):
            members.overlaps.push_back(<unsigned char> overlaps[g])
            members.top = max(members.top, members.overlaps[g])
            members.total += members.overlaps[g]
        ids[overlaps] = <int> classes.size()
        classes.push_back(members)
    return ids[overlaps]


cdef int classify_paths(
    Space space, Paths& groups, double deadline, vector[PathClass]& classes
) except -1 nogil:
    """Fill ``classes``. Return False if the meter passes ``deadline`` first."""
    cdef vector[vertex_t] letters
    cdef vector[double] chances, shares, next_shares
    cdef vector[string] states
    cdef vector[int] successors, class_of
    cdef unordered_map[string, int] state_ids, class_ids
    cdef string state = string(<size_t> n_entries(groups) + n_paths(groups), <char> 0)
    cdef vector[PathClass] found
    cdef PathClass* members
    cdef size_t s, a, n_expanded = 0, n_reached
    cdef int g, length

    list_letters(space, groups, letters, chances)
    cdef double state_work = letters.size() * (200.0 + 6 * state.size())
    for g in range(n_paths(groups)):
        if path_at(groups, g).length > MAX_LENGTH or (
            space.path_distance != LSP
            and space.meter.spent + state_work * least_states(path_at(groups, g)) > deadline
        ):
            return False
    states.push_back(state)
    state_ids[state] = 0
    class_of.push_back(find_class(groups, state, class_ids, found))
    shares.push_back(1)

    for length in range(1, space.max_length + 1):
        n_reached = states.size()
        for s in range(n_expanded, n_reached):
            for a in range(letters.size()):
                read_letter(groups, space.path_distance, letters[a], states[s], state)
                if not state_ids.count(state):
                    state_ids[state] = <int> states.size()
                    states.push_back(state)
                    class_of.push_back(find_class(groups, state, class_ids, found))
                successors.push_back(state_ids[state])
            spend(space.meter, state_work)
            if space.meter.spent > deadline:
                return False
        n_expanded = n_reached

        next_shares.assign(states.size(), 0)
        for s in range(n_reached):
            for a in range(letters.size()):
                next_shares[successors[s * letters.size() + a]] += shares[s] * chances[a]
        shares.swap(next_shares)
        spend(space.meter, 2 * successors.size() + 10 * states.size())
        if space.meter.spent > deadline:
            return False
        for s in range(states.size() if length >= space.min_length else 0):
            if shares[s] > 0:
                members = &found[class_of[s]]
                if members.shares.empty():
                    members.shortest = length
                members.shares.resize(length - members.shortest + 1)
                members.shares[length - members.shortest] += shares[s]

    classes.clear()
    for s in range(found.size()):
        if not found[s].shares.empty():
            classes.push_back(found[s])
    return True


cdef double log_class_weight(Space space, PathClass* members, double gamma) noexcept nogil:
    """Sum exp(-gamma * (length - top)) over a class, by Horner's rule from its lighter end."""
    cdef double slope = space.log_vertices - gamma, ratio = exp(-fabs(slope)), total = 0
    cdef int n = <int> members.shares.size(), k
    cdef int heaviest = members.shortest + (n - 1 if slope > 0 else 0)
    for k in range(n):
        total = total * ratio + members.shares[k if slope > 0 else n - 1 - k]
    return log(total) + heaviest * space.log_vertices - gamma * (heaviest - members.top)
