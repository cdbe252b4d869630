"""Add, remove, replace or move a whole path of the mode, or one entry of a path.

Each move changes one path. Which paths of the data are its copies is summed out, while the copies
of the other paths stay as they are.
"""

cimport cython
from libc.math cimport INFINITY, NAN, exp, isnan, log, log1p, pow
from libcpp.algorithm cimport rotate

from sknetpop._core.flat cimport Path, as_path, from_coded, n_paths, path_at, path_key
from sknetpop._core.runtime cimport below, log_add, pick, spend, uniform
from sknetpop.consensus._law cimport (
    N_LEVELS, PATH_LOST, PATH_SPREAD, Level, absence, log_no_insertion, log_path_insertion,
    log_presence, set_odds,
)

from sknetpop._core.limits import MAX_PATH_LENGTH, MAX_PATHS

cdef int MOST_PATHS = MAX_PATHS, MAX_LENGTH = MAX_PATH_LENGTH
# Most new paths are taken from the data. Some must come from the prior, or a path that is not in
# the data could never be removed.
cdef double SHARE_FROM_PRIOR = 0.1
# A round of the search tries this many paths, and the next round the ones that are then commonest.
cdef int N_COMMON_PATHS = 5


cdef int move_entry(ModePath& path, int start, int end) except -1 nogil:
    cdef int low = min(start, end), high = max(start, end) + 1
    cdef int first = low + 1 if start < end else high - 1
    rotate(path.labels.begin() + low, path.labels.begin() + first, path.labels.begin() + high)
    rotate(
        path.deviations.begin() + low, path.deviations.begin() + first,
        path.deviations.begin() + high,
    )
    return 0


@cython.final
cdef class PathMover:
    def __init__(self, State state not None, copies, prior):
        cdef double total = 0, share
        cdef int k
        self.state = state
        self.another_entry, self.another_path = prior.another_entry, prior.another_path
        self.log_factorials.assign(1, 0)
        for k in range(state.n_copies):
            self.most_paths = max(self.most_paths, state.starts[k + 1] - state.starts[k])
        self.proposals = from_coded(copies.proposals)
        for k, share in enumerate(copies.proposal_shares):
            total += share
            self.cumulative.push_back(total)
            self.shares[path_key(path_at(self.proposals, k))] += share

    cdef bint move(self, int kind, int index) except -1 nogil:
        """Try one move on the path with this index, or add a path before it."""
        cdef int size = self.state.mode.size()
        cdef Offer* proposed = &self.proposed
        cdef double log_ratio = 0
        proposed.has_path, proposed.position = kind != REMOVE_PATH, index
        if kind == ADD_PATH or kind == REPLACE_PATH:
            self._draw_path(proposed.path)
        else:
            proposed.path = self.state.mode[index]
        if kind == MOVE_PATH:
            proposed.position = below(self.state.stream, size)
            if proposed.position == index or not self.state.ordered:
                return False
        elif kind >= MOVE_ENTRY:
            log_ratio = self._edit(kind, proposed.path)
            if log_ratio == -INFINITY:
                return False
        elif size == (MOST_PATHS if kind == ADD_PATH else 1) and kind != REPLACE_PATH:
            return False
        return self._decide(kind, index, log_ratio)

    cdef int add_common_paths(self) except -1 nogil:
        """For the greedy search, offer the commonest inserted paths at every position.

        Each is also offered as a path that is often lost. Return how many were added.
        """
        cdef vector[double] counts = vector[double](n_paths(self.state.paths), 0)
        cdef ModePath* path = &self.proposed.path
        cdef int n_added = 0, copy, i, best, attempt, n_places
        cdef Path chosen
        for copy in range(self.state.n_copies):
            for i in range(self.state.starts[copy], self.state.starts[copy + 1]):
                if self.state.sources[i] < 0:
                    counts[self.state.path_ids[i]] += self.state.weights[copy]
        for _ in range(N_COMMON_PATHS):
            best = self.state.choose(counts)
            if counts[best] < 2 or <int> self.state.mode.size() == MOST_PATHS:
                break
            chosen, counts[best] = path_at(self.proposals, best), 0
            path.labels.assign(chosen.entries, chosen.entries + chosen.length)
            path.deviations.assign(chosen.length, 0)
            n_places = self.state.mode.size() + 1 if self.state.ordered else 1
            for attempt in range(2 * n_places):
                self.proposed.has_path, self.proposed.position = True, attempt // 2
                path.path_deviation = attempt % 2 * min(
                    -self.state.logs[<int> PATH_LOST] / exp(self.state.logs[<int> PATH_SPREAD]), 10
                )
                if self._decide(ADD_PATH, attempt // 2, 0):
                    n_added += 1
                    break
        return n_added

    cdef bint _decide(self, int kind, int index, double log_ratio) except -1 nogil:
        """Take ``proposed`` or keep the present path. ``log_ratio`` is that of an entry's edit."""
        cdef Offer* proposed = &self.proposed
        cdef bint is_accepted
        set_odds(self.state.logs, proposed.path)
        self.current.has_path = kind != ADD_PATH
        if self.current.has_path:
            self._withdraw(index)
        self._evaluate(&self.current)
        self._evaluate(proposed)
        log_ratio = (0 if self.state.is_greedy else log_ratio) + proposed.log_target
        log_ratio -= self.current.log_target
        if kind < MOVE_PATH and self.state.is_greedy:
            log_ratio += self.current.has_path * self.current.path.path_deviation ** 2 / 2
            log_ratio -= proposed.has_path * proposed.path.path_deviation ** 2 / 2
        if kind < MOVE_PATH and not self.state.is_greedy:
            log_ratio += self._log_proposal(&self.current) - self._log_proposal(proposed)
        is_accepted = self.state.accept(log_ratio)
        self.n_proposed[kind] += 1
        self.n_accepted[kind] += is_accepted
        self._place(proposed if is_accepted else &self.current)
        return is_accepted

    cdef double _edit(self, int kind, ModePath& path) except? -1 nogil:
        """Change one entry, and return the log ratio of the reverse proposal to this one."""
        cdef int size = path.labels.size(), end
        cdef int start = below(self.state.stream, size + (kind == ADD_ENTRY))
        if kind == ADD_ENTRY and size < MAX_LENGTH:
            end = below(self.state.stream, self.state.n_vertices)
            path.labels.insert(path.labels.begin() + start, end)
            path.deviations.insert(path.deviations.begin() + start, self.state.draw_deviation())
            return log(self.state.n_vertices)
        if kind == REMOVE_ENTRY and size > 1:
            path.labels.erase(path.labels.begin() + start)
            path.deviations.erase(path.deviations.begin() + start)
            return -log(self.state.n_vertices)
        # Short distances are the likelier, and each is as likely as its reverse.
        end = <int> pow(<double> size, uniform(self.state.stream))
        end = start + (end if uniform(self.state.stream) < 0.5 else -end)
        if kind != MOVE_ENTRY or not 0 <= end < size:
            return -INFINITY
        return move_entry(path, start, end)

    cdef int _withdraw(self, int index) except -1 nogil:
        cdef int* sources = self.state.sources.data()
        cdef size_t i
        self.current.path, self.current.position = self.state.mode[index], index
        self.state.mode.erase(self.state.mode.begin() + index)
        for i in range(self.state.sources.size()):
            if sources[i] >= index:
                sources[i] = sources[i] - 1 if sources[i] > index else -1
        return 0

    cdef int _place(self, Offer* offer) except -1 nogil:
        """Put a path into the mode, and draw its copies."""
        cdef int* sources = self.state.sources.data()
        cdef int copy, i, start
        if not offer.has_path:
            return 0
        self.state.mode.insert(self.state.mode.begin() + offer.position, offer.path)
        for copy in range(self.state.n_copies):
            start = self.state.starts[copy]
            self.options.assign(1, 0)
            for i in range(start, self.state.starts[copy + 1]):
                sources[i] += sources[i] >= offer.position
                self.options.push_back(offer.log_odds[i])
            i = self.state.choose(self.options)
            if i > 0:
                sources[start + i - 1] = offer.position
        return 0

    cdef int _draw_path(self, ModePath& path) except -1 nogil:
        cdef Path chosen
        cdef size_t k
        path.labels.clear()
        if self.state.is_greedy or uniform(self.state.stream) > SHARE_FROM_PRIOR:
            chosen = path_at(self.proposals, pick(self.state.stream, self.cumulative))
            path.labels.assign(chosen.entries, chosen.entries + chosen.length)
        else:
            while path.labels.empty() or uniform(self.state.stream) < self.another_entry:
                path.labels.push_back(below(self.state.stream, self.state.n_vertices))
        path.deviations.resize(path.labels.size())
        for k in range(path.labels.size()):
            path.deviations[k] = self.state.draw_deviation()
        path.path_deviation = self.state.draw_deviation()
        return 0

    cdef double _log_prior(self, ModePath& path) noexcept nogil:
        return path.labels.size() * self.state.log_entry_prior + log(1 / self.another_entry - 1)

    cdef double _log_proposal(self, Offer* offer) except? -1 nogil:
        """Leave out the deviations, since they are proposed from their prior and cancel."""
        cdef string key = path_key(as_path(offer.path.labels))
        cdef double total
        if not offer.has_path:
            return 0
        total = log(SHARE_FROM_PRIOR) + self._log_prior(offer.path)
        if self.shares.count(key):
            total = log_add(total, log1p(-SHARE_FROM_PRIOR) + log(self.shares[key]))
        return total

    cdef int _evaluate(self, Offer* offer) except -1 nogil:
        cdef int size = self.state.mode.size() + offer.has_path, level, copy, i, n_free
        cdef double log_insertion[N_LEVELS]
        cdef double log_absent[N_LEVELS]
        cdef double log_constant[N_LEVELS]
        cdef double total
        cdef const Level* rates
        while <int> self.log_factorials.size() <= size + self.most_paths:
            self.log_factorials.push_back(
                self.log_factorials.back() + log(self.log_factorials.size())
            )
        for level in range(N_LEVELS):
            rates = &self.state.levels[level]
            log_insertion[level] = log_path_insertion(rates, size, self.state.ordered)
            log_absent[level] = log(absence(rates, offer.path)) if offer.has_path else 0
            total = log_no_insertion(rates, size, self.state.ordered) + log_absent[level]
            log_constant[level] = total - log_presence(total + self.state.log_absence(level, -1))
        offer.log_target = 0
        if offer.has_path:
            offer.log_target = log(self.another_path) + self._log_prior(offer.path)
            offer.log_odds.assign(self.state.sources.size(), -INFINITY)
            self.known_gains.assign(n_paths(self.state.paths) * N_LEVELS, NAN)
        for copy in range(self.state.n_copies):
            level, n_free = self.state.level_of[copy], 0
            for i in range(self.state.starts[copy], self.state.starts[copy + 1]):
                n_free += self.state.sources[i] < 0
            total = log_constant[level] + n_free * log_insertion[level]
            total += self._weigh_copy(offer, copy, log_insertion[level] + log_absent[level])
            offer.log_target += self.state.weights[copy] * total
        return spend(self.state.meter, 100.0 * self.state.sources.size())

    cdef double _weigh_copy(self, Offer* offer, int copy, double log_cost) except? -1 nogil:
        """Sum over the inserted paths of an observation that could be the offer's copy.

        With order, those are the paths between the copies of its neighbours. They can be shared out
        in several ways among the spaces that absent paths leave there. The result is relative to
        the number of ways without the offer, which a move to another position must not change.
        """
        cdef int start = self.state.starts[copy], stop = self.state.starts[copy + 1], i
        cdef int level = self.state.level_of[copy], position = offer.position
        cdef int low = -1, high = self.state.mode.size(), path_id
        cdef int* sources = self.state.sources.data()
        cdef double log_ways = 0, log_share = 0, total = 0
        cdef double* gain
        if not offer.has_path:
            return 0
        if self.state.ordered:
            for i in range(self.state.starts[copy], self.state.starts[copy + 1]):
                if sources[i] >= position:
                    stop, high = i, sources[i]
                    break
                if sources[i] >= 0:
                    start, low = i + 1, sources[i]
            log_ways = self._log_ways(stop - start, high - low)
            log_share = log_ways - self._log_ways(stop - start, high - low - 1)
        for i in range(start, stop):
            if sources[i] >= 0:
                continue
            path_id = self.state.path_ids[i]
            gain = &self.known_gains[path_id * N_LEVELS + level]
            if isnan(gain[0]):
                self.state.tabulate(self.table, offer.path, path_id, level, False)
                gain[0] = self.state.gain(self.table, offer.path, path_id, level).log_odds
            offer.log_odds[i] = gain[0] - log_cost - log_ways
            if self.state.ordered:
                offer.log_odds[i] += self._log_ways(i - start, position - low - 1)
                offer.log_odds[i] += self._log_ways(stop - i - 1, high - position)
            total = log_add(total, offer.log_odds[i])
        return total + log_share

    cdef double _log_ways(self, int n_inserted, int n_absent) noexcept nogil:
        return (
            self.log_factorials[n_inserted + n_absent]
            - self.log_factorials[n_inserted] - self.log_factorials[n_absent]
        )
