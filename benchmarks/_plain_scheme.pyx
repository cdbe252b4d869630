# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""The paper's SIS sampler, compiled plainly, as a peer to time. It shares no code with sknetpop.

The paper is Bolt, Lunagomez and Nemeth, "Modelling Populations of Interaction Networks via Distance
Metrics". As in its authors' runs, each inner step computes both distances to the mode from
scratch.
"""

from libc.math cimport fabs, log
from libc.stdlib cimport RAND_MAX, rand, srand

cdef enum:
    # The sample space and the sample size of the paper's section 5.1.
    N_VERTICES = 20
    MAX_LENGTH = 10
    MAX_PATHS = 20
    MAX_OBSERVATIONS = 100
    # The steps of the auxiliary chain before its first observation, and between two of them.
    BURN_IN = 3000
    LAG = 30

# The precision of the mode's prior, and the range of gamma's uniform prior.
cdef double PRIOR_PRECISION = 0.1
cdef double MIN_GAMMA = 0.5
cdef double MAX_GAMMA = 7
# The chance of editing an entry and not a path, and half the width of the proposal for gamma.
cdef double ENTRY_MOVE_PROBABILITY = 0.7
cdef double GAMMA_STEP = 0.1


cdef struct Path:
    int length
    int entries[MAX_LENGTH]


cdef struct Sequence:
    int n_paths
    Path paths[MAX_PATHS]


cdef double uniform() noexcept:
    return (rand() + 0.5) / (RAND_MAX + 1.0)


cdef int path_distance(Path* a, Path* b) noexcept:
    """Return the LCS distance, by the usual recursion with one row of the table."""
    cdef int row[MAX_LENGTH + 1]
    cdef int i, j, diagonal, above
    for j in range(b.length + 1):
        row[j] = j
    for i in range(a.length):
        diagonal = row[0]
        row[0] = i + 1
        for j in range(b.length):
            above = row[j + 1]
            row[j + 1] = diagonal if a.entries[i] == b.entries[j] else 1 + min(above, row[j])
            diagonal = above
    return row[b.length]


cdef int distance(Sequence* x, Sequence* y) noexcept:
    """Return the edit distance, by the same recursion over paths."""
    cdef int row[MAX_PATHS + 1]
    cdef int i, j, diagonal, above
    row[0] = 0
    for j in range(y.n_paths):
        row[j + 1] = row[j] + y.paths[j].length
    for i in range(x.n_paths):
        diagonal = row[0]
        row[0] += x.paths[i].length
        for j in range(y.n_paths):
            above = row[j + 1]
            row[j + 1] = min(
                diagonal + path_distance(&x.paths[i], &y.paths[j]),
                min(above + x.paths[i].length, row[j] + y.paths[j].length),
            )
            diagonal = above
    return row[y.n_paths]


cdef bint edit_entry(Sequence* x, double* log_ratio) noexcept:
    """Insert or delete one entry, and tell whether the result is in the sample space."""
    cdef Path* path = &x.paths[rand() % x.n_paths]
    cdef int k, place
    if rand() % 2:
        if path.length == MAX_LENGTH:
            return False
        place = rand() % (path.length + 1)
        for k in range(path.length, place, -1):
            path.entries[k] = path.entries[k - 1]
        path.entries[place] = rand() % N_VERTICES
        path.length += 1
        log_ratio[0] = log(N_VERTICES)
        return True
    for k in range(rand() % path.length, path.length - 1):
        path.entries[k] = path.entries[k + 1]
    path.length -= 1
    log_ratio[0] = -log(N_VERTICES)
    return path.length > 0


cdef double log_path_chance(int length) noexcept:
    """Lengths are geometric with ratio 1/2, with the tail on the longest."""
    return -min(length, MAX_LENGTH - 1) * log(2) - length * log(N_VERTICES)


cdef bint edit_path(Sequence* x, double* log_ratio) noexcept:
    """Insert or delete one path, and tell whether the result is in the sample space."""
    cdef int k, place
    cdef Path* path
    if rand() % 2:
        if x.n_paths == MAX_PATHS:
            return False
        place = rand() % (x.n_paths + 1)
        for k in range(x.n_paths, place, -1):
            x.paths[k] = x.paths[k - 1]
        x.n_paths += 1
        path = &x.paths[place]
        path.length = 1
        while path.length < MAX_LENGTH and rand() % 2:
            path.length += 1
        for k in range(path.length):
            path.entries[k] = rand() % N_VERTICES
        log_ratio[0] = -log_path_chance(path.length)
        return True
    place = rand() % x.n_paths
    log_ratio[0] = log_path_chance(x.paths[place].length)
    for k in range(place, x.n_paths - 1):
        x.paths[k] = x.paths[k + 1]
    x.n_paths -= 1
    return x.n_paths > 0


cdef bint propose(Sequence* x, double* log_ratio) noexcept:
    if uniform() < ENTRY_MOVE_PROBABILITY:
        return edit_entry(x, log_ratio)
    return edit_path(x, log_ratio)


cdef void simulate(Sequence* mode, double gamma, int n, Sequence* out) noexcept:
    """Draw ``n`` auxiliary observations by Metropolis-Hastings, starting at the mode."""
    cdef Sequence current = mode[0]
    cdef Sequence proposal
    cdef double log_ratio
    cdef int i, n_steps
    for i in range(n):
        n_steps = LAG
        if i == 0:
            n_steps += BURN_IN
        for _ in range(n_steps):
            proposal = current
            if propose(&proposal, &log_ratio):
                log_ratio += gamma * (distance(&current, mode) - distance(&proposal, mode))
                if log(uniform()) < log_ratio:
                    current = proposal
        out[i] = current


cdef int total_distance(Sequence* sample, int n, Sequence* mode) noexcept:
    cdef int total = 0
    cdef int i
    for i in range(n):
        total += distance(&sample[i], mode)
    return total


cdef Sequence to_sequence(observation) except *:
    cdef Sequence x
    if len(observation) > MAX_PATHS or max(map(len, observation)) > MAX_LENGTH:
        raise ValueError("The observation is outside the paper's sample space.")
    x.n_paths = len(observation)
    for j, path in enumerate(observation):
        x.paths[j].length = len(path)
        for k, vertex in enumerate(path):
            x.paths[j].entries[k] = vertex
    return x


def run(X, start, double gamma, int n_iterations):
    """Return the draws of gamma. Each iteration updates the mode and then gamma."""
    cdef Sequence data[MAX_OBSERVATIONS]
    cdef Sequence auxiliary[MAX_OBSERVATIONS]
    cdef Sequence mode = to_sequence(start)
    cdef Sequence prior_mode = mode
    cdef Sequence proposal
    cdef int n = min(len(X), MAX_OBSERVATIONS)
    cdef double log_ratio, new_gamma
    srand(1)
    for i in range(n):
        data[i] = to_sequence(X[i])
    draws = []
    for _ in range(n_iterations):
        proposal = mode
        if propose(&proposal, &log_ratio):
            simulate(&proposal, gamma, n, auxiliary)
            log_ratio += gamma * (
                total_distance(data, n, &mode) - total_distance(auxiliary, n, &mode)
            )
            log_ratio -= gamma * total_distance(data, n, &proposal)
            log_ratio += gamma * total_distance(auxiliary, n, &proposal)
            log_ratio += PRIOR_PRECISION * (
                distance(&mode, &prior_mode) - distance(&proposal, &prior_mode)
            )
            if log(uniform()) < log_ratio:
                mode = proposal
        new_gamma = fabs(gamma + GAMMA_STEP * (2 * uniform() - 1))
        if MIN_GAMMA < new_gamma < MAX_GAMMA:
            simulate(&mode, new_gamma, n, auxiliary)
            log_ratio = total_distance(auxiliary, n, &mode) - total_distance(data, n, &mode)
            if log(uniform()) < (new_gamma - gamma) * log_ratio:
                gamma = new_gamma
        draws.append(gamma)
    return draws
