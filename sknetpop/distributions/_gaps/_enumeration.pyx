"""The exact law of an observation's gaps under one mode, by summing over all fillings.

Two groupings keep the sum short. The fillings of one path that have the same overlaps with the
mode's paths form a *class*, and the sum runs over *combinations* of one class for each path with
gaps. The combinations are then grouped by their *shortfall*, which is how far their total overlap
lies below the best. Only that last, short sum is repeated for each draw of gamma.

A *share* is a probability under uniformly random fillings.
"""

cimport cython
from libc.math cimport exp, log

from sknetpop._core.flat cimport Path, path_at, path_key, same_path
from sknetpop.distances._api cimport OverlapTable
from sknetpop.distributions._gaps._problem cimport (
    can_be_equal, chance_of_equality, count_gap_codes, is_last_gap_of_path,
)

cdef enum:
    # A product whose log is beyond this size comes close to the range of a double.
    MAX_LOG_PRODUCT = 600
    # Trying a filling of one path needs no matching, so it costs less than a combination. The limit
    # on such fillings is this multiple of the limit on combinations.
    FILLINGS_PER_COMBINATION = 4


cdef inline bint advance_odometer(vector[int]& digits, int base) noexcept nogil:
    """Count up by one, with the first digit fastest. Return False after the last number."""
    cdef size_t k
    for k in range(digits.size()):
        if digits[k] < base - 1:
            digits[k] += 1
            return True
        digits[k] = 0
    return False


@cython.final
cdef class FillingEnumerator:
    """Sums over fillings with the weight exp(2 * gamma * overlap), times the duplicate factor.

    ``gammas`` holds the draws for each mode. A method's ``mode`` is an index into it, and the
    caller must have loaded that mode in ``bank``.
    """

    def __init__(
        self, SampleSpace space not None, PathBank bank not None, Matcher matcher not None, gammas
    ):
        self.space = space
        self.bank = bank
        self.matcher = matcher
        self.gammas = gammas
        self.density_cache.resize(len(gammas))

    cdef int sum_one_gap(
        self, GapProblem* problem, int mode, vector[int]& overlaps, vector[double]& shares
    ) except -1 nogil:
        """Set ``law`` for a single gap, given the total overlap with each letter in it.

        ``shares`` are those of the letters times their duplicate factors. The factors enter only
        the normalisation, and the caller applies them to each vertex.
        """
        cdef int best_overlap = self._group_by_shortfall(overlaps, shares)
        cdef const double* densities = self._densities(mode).data()
        cdef size_t letter
        self.law.resize(problem.letters.size())
        for letter in range(problem.letters.size()):
            self.law[letter] = (
                problem.letter_shares[letter] * densities[best_overlap - overlaps[letter]]
            )
        return 0

    cdef int try_sum(self, GapProblem* problem, int mode, double max_combinations) except -1 nogil:
        """Set ``law`` and ``log_mean_weight``, or return False if there are too many fillings."""
        cdef int n_gaps = <int> problem.gap_positions.size()
        cdef int n_letters = <int> problem.letters.size()
        cdef double log_max_fillings = log(FILLINGS_PER_COMBINATION * max_combinations)
        cdef double log_max_gain = log(1 + problem.possible_duplicates.size())
        cdef double n_combinations = 1
        cdef int first_gap = 0
        cdef int n_gaps_in_path
        cdef vector[GappedPath] paths
        cdef GappedPath* path
        # The shares could underflow, or the duplicate factors overflow.
        if n_gaps * max(self.space.log_vertices, log_max_gain) > MAX_LOG_PRODUCT:
            return False
        self.tallies.clear()
        self.tally_ids.clear()

        while first_gap < n_gaps:
            n_gaps_in_path = 1
            while not is_last_gap_of_path(problem, first_gap + n_gaps_in_path - 1):
                n_gaps_in_path += 1
            if n_gaps_in_path > 1 and n_gaps_in_path * log(n_letters) > log_max_fillings:
                return False
            paths.resize(paths.size() + 1)
            path = &paths.back()
            path.index = problem.path_of_gap[first_gap]
            path.first_gap = first_gap
            self._classify_fillings(problem, path, n_gaps_in_path)
            n_combinations *= path.classes.size()
            # The classes of a single path are already listed, so summing them is always affordable.
            if n_combinations > max_combinations and paths.size() > 1:
                return False
            first_gap += n_gaps_in_path
        self._sum_combinations(problem, mode, paths, <int> n_combinations)
        return True

    cdef int _classify_fillings(
        self, GapProblem* problem, GappedPath* path, int n_gaps
    ) except -1 nogil:
        """Try all letters in the ``n_gaps`` gaps of one path, and collect ``path.classes``."""
        cdef int n_letters = <int> problem.letters.size()
        cdef size_t row_bytes = self.bank.width * sizeof(overlap_t)
        cdef vector[int] letters = vector[int](n_gaps)
        cdef unordered_map[string, int] class_ids
        cdef FillingClass candidate
        cdef FillingClass* filling_class
        cdef double share
        cdef int gap, position
        candidate.overlaps.resize(self.bank.width)
        candidate.letter_shares.resize(n_gaps * n_letters)
        candidate.share = 0
        while True:
            share = 1
            for gap in range(n_gaps):
                position = problem.gap_positions[path.first_gap + gap]
                problem.filled.entries[position] = problem.letters[letters[gap]]
                share *= problem.letter_shares[letters[gap]]
            self.bank.overlaps(path_at(problem.filled, path.index), candidate.overlaps.data())
            candidate.tally = self._find_tally(problem, path.index)

            self.key.assign(<const char*> candidate.overlaps.data(), row_bytes)
            self.key.append(<const char*> &candidate.tally, sizeof(int))
            if not class_ids.count(self.key):
                class_ids[self.key] = <int> path.classes.size()
                path.classes.push_back(candidate)
            filling_class = &path.classes[class_ids[self.key]]
            filling_class.share += share
            for gap in range(n_gaps):
                filling_class.letter_shares[gap * n_letters + letters[gap]] += share
            if not advance_odometer(letters, n_letters):
                return 0

    cdef int _find_tally(self, GapProblem* problem, int j) except -2 nogil:
        """Return the tally for path j as it is filled, or -1 if no other path can equal it.

        A new tally starts with the copies among the paths that have no gaps.
        """
        cdef Path path = path_at(problem.filled, j)
        cdef Path other
        cdef DuplicateTally tally
        cdef bint may_be_duplicate = False
        cdef int i
        tally.n_copies = 0
        for i in problem.possible_duplicates:
            other = path_at(problem.gapped, i)
            if i != j and can_be_equal(path, other, a_is_filled=True):
                may_be_duplicate = True
                if same_path(path, other) and count_gap_codes(other) == 0:
                    tally.n_copies += 1
        if not may_be_duplicate:
            return -1
        if not self.tally_ids.count(path_key(path)):
            tally.chance_of_equality = chance_of_equality(path, problem.n_other_vertices)
            self.tally_ids[path_key(path)] = <int> self.tallies.size()
            self.tallies.push_back(tally)
        return self.tally_ids[path_key(path)]

    cdef int _score_combinations(
        self,
        GapProblem* problem,
        vector[GappedPath]& paths,
        vector[int]& overlaps,
        vector[double]& shares,
    ) except -1 nogil:
        """Set each combination's total overlap, and its share times its duplicate factor.

        A combination's index is a number in mixed radix, with the first path's class fastest.
        """
        cdef OverlapTable table
        cdef FillingClass* filling_class
        cdef DuplicateTally* tally
        cdef vector[int] raised_tallies
        cdef double share
        cdef int combination, digits, t
        cdef size_t p
        self.bank.tabulate(problem.filled, &table)
        for combination in range(<int> overlaps.size()):
            digits = combination
            share = 1
            for p in range(paths.size()):
                filling_class = &paths[p].classes[digits % paths[p].classes.size()]
                digits //= paths[p].classes.size()
                table.rows[paths[p].index] = filling_class.overlaps.data()
                share *= filling_class.share
                if filling_class.tally >= 0:
                    tally = &self.tallies[filling_class.tally]
                    share *= 1 + tally.n_copies * tally.chance_of_equality
                    tally.n_copies += 1
                    raised_tallies.push_back(filling_class.tally)
            for t in raised_tallies:
                self.tallies[t].n_copies -= 1
            raised_tallies.clear()
            shares[combination] = share
            overlaps[combination] = self.matcher.total(table)
        return 0

    cdef int _sum_combinations(
        self, GapProblem* problem, int mode, vector[GappedPath]& paths, int n_combinations
    ) except -1 nogil:
        """Set ``law`` and ``log_mean_weight`` from the classes of each path."""
        cdef vector[int] overlaps = vector[int](n_combinations)
        cdef vector[double] shares = vector[double](n_combinations)
        cdef vector[double] class_proba
        cdef FillingClass* filling_class
        cdef const double* densities
        cdef double gamma = self.gammas[mode][0]
        cdef double total = 0
        cdef size_t stride = 1
        cdef size_t p, c, k, first_cell
        cdef int combination, best_overlap, shortfall
        self._score_combinations(problem, paths, overlaps, shares)
        best_overlap = self._group_by_shortfall(overlaps, shares)
        for shortfall in range(<int> self.share_by_shortfall.size()):
            total += self.share_by_shortfall[shortfall] * exp(-2 * gamma * shortfall)
        self.log_mean_weight = log(total) + 2 * gamma * best_overlap

        densities = self._densities(mode).data()
        self.law.assign(problem.gap_positions.size() * problem.letters.size(), 0)
        for p in range(paths.size()):
            class_proba.assign(paths[p].classes.size(), 0)
            for combination in range(n_combinations):
                c = combination // stride % class_proba.size()
                shortfall = best_overlap - overlaps[combination]
                class_proba[c] += shares[combination] * densities[shortfall]
            stride *= class_proba.size()
            # Within a class, the letters follow their shares.
            first_cell = paths[p].first_gap * problem.letters.size()
            for c in range(class_proba.size()):
                filling_class = &paths[p].classes[c]
                for k in range(filling_class.letter_shares.size()):
                    self.law[first_cell + k] += (
                        class_proba[c] * filling_class.letter_shares[k] / filling_class.share
                    )
        return 0

    cdef int _group_by_shortfall(
        self, vector[int]& overlaps, vector[double]& shares
    ) except -1 nogil:
        """Set ``share_by_shortfall``, and return the best overlap."""
        cdef int worst = overlaps[0]
        cdef int best = overlaps[0]
        cdef size_t k
        for k in range(overlaps.size()):
            worst = min(worst, overlaps[k])
            best = max(best, overlaps[k])
        self.share_by_shortfall.assign(best - worst + 1, 0)
        for k in range(overlaps.size()):
            self.share_by_shortfall[best - overlaps[k]] += shares[k]
        return best

    cdef vector[double]* _densities(self, int mode) except NULL nogil:
        """Return, for each shortfall, the probability of a filling divided by its share.

        At one gamma this is r ** shortfall / sum_k share_by_shortfall[k] * r ** k, with
        r = exp(-2 * gamma). The result is the mean over the mode's draws of gamma.
        """
        cdef vector[double]* gammas = &self.gammas[mode]
        cdef vector[double]* densities
        cdef size_t n_levels = self.share_by_shortfall.size()
        cdef size_t draw, k
        cdef double ratio, total, term
        self.key.assign(<const char*> self.share_by_shortfall.data(), n_levels * sizeof(double))
        densities = &self.density_cache[mode][self.key]
        if not densities.empty():
            return densities
        densities.resize(n_levels)
        for draw in range(gammas.size()):
            ratio = exp(-2 * gammas[0][draw])
            total = 0
            for k in range(n_levels):
                total = total * ratio + self.share_by_shortfall[n_levels - 1 - k]
            term = 1 / total / gammas.size()
            for k in range(n_levels):
                densities[0][k] += term
                term *= ratio
        return densities
