"""The overlap of two paths: the length of their longest common subsequence or subpath.

The LCS and LSP distances between paths a and b are ``len(a) + len(b) - 2 * overlap``. See Bolt,
Lunagómez and Nemeth, "Modelling Populations of Interaction Networks via Distance Metrics". A gap
matches nothing, not even another gap.

Subsequences use the recursion of Hyyrö, "Bit-parallel LCS-length computation revisited". Along a
row of the usual table, the overlap rises by 0 or 1 at each entry. So a row is held as bits, called
``steps``, with a zero bit for each rise.
"""

cimport cython
from libc.stdint cimport UINT64_MAX, int32_t
from libcpp.algorithm cimport sort
from libcpp.utility cimport pair

from sknetpop._core.flat cimport Corpus, append, as_path, clear, n_paths, path_at, view
from sknetpop._core.runtime cimport spend
from sknetpop.distances._paths._blocks cimport (
    PATTERNS_IN_A_BANK, bank_size, check_block, is_worth_mirroring, mirror_columns, only_item,
)
from sknetpop.distances._paths._lanes cimport (
    LANES,
    assign_symbols,
    bit_in_word,
    count_set_bits,
    forget_symbols,
    padded,
    symbol_of,
    words_for,
    write_symbols,
)


cdef extern from "distances/_paths/_short_overlaps.h" nogil:
    void short_subsequences(mask_row* masks, int length, int width, overlap_t* out)
    void short_subpaths(mask_row* masks, int length, int width, uint16_t* scratch, overlap_t* out)


cdef enum:
    # A short pattern has a bit for each entry in one 16-bit lane.
    LANE_BITS = 16
    # This many 16-bit masks take 32 MB. Beyond that, the patterns are compared one by one.
    MAX_MASKS = 1 << 24
    # Fewer long patterns than this leave so many lanes empty that one by one is faster.
    MIN_LONG_LANES = 4

#: The Python class ``PathDistance`` takes its values from here.
PATH_DISTANCE_CODES = {"LCS": LCS, "LSP": LSP}


@cython.final
cdef class PathBank:
    """A list of paths, the patterns, prepared so that a text is compared with all of them at once.

    Call ``load``, and then ``overlaps`` for one text or ``tabulate`` for several. A short pattern
    takes a 16-bit lane, and a long one takes a lane of several words. Long patterns are compared
    one by one if they are few, or if the overlap is a subpath.
    """

    def __init__(self, PathDistance path_distance, Meter meter not None):
        self.path_distance = path_distance
        self.meter = meter

    cdef int load(self, Paths& patterns) except -1 nogil:
        """Replace the patterns by a copy of these."""
        forget_symbols(self.symbols, as_path(self.patterns.entries))
        self.patterns = patterns
        self.n_symbols = assign_symbols(self.symbols, as_path(self.patterns.entries))
        self.width = padded(n_paths(patterns))
        self._load_short_patterns()
        self._load_long_lanes()
        return spend(self.meter, 40 + 4 * patterns.entries.size() + self.short_masks.size() // 8)

    cdef inline int _load_short_patterns(self) except -1 nogil:
        """Make the masks of the short patterns, and list the others in ``long_patterns``."""
        cdef bint masks_fit = <double> self.n_symbols * self.width <= MAX_MASKS
        cdef Path pattern
        cdef int j, k
        if masks_fit:
            self.short_masks.assign(self.n_symbols * self.width, 0)
        else:
            self.short_masks.clear()
        self.long_patterns.clear()
        for j in range(n_paths(self.patterns)):
            pattern = path_at(self.patterns, j)
            if pattern.length > LANE_BITS or not masks_fit:
                self.long_patterns.push_back(j)
                continue
            for k in range(pattern.length):
                if pattern.entries[k] >= 0:
                    self.short_masks[self.symbols[pattern.entries[k]] * self.width + j] |= 1 << k
        self.has_short_patterns = <int> self.long_patterns.size() < n_paths(self.patterns)
        return 0

    cdef int _load_long_lanes(self) except -1 nogil:
        """Put the long patterns into lanes, unless it is better to compare them one by one."""
        # The lengths are negated, so that sorting puts the longest pattern first.
        cdef vector[pair[int, int]] by_length
        cdef double n_bits = 0
        cdef size_t k
        cdef int j, length, longest
        cdef Path pattern
        self.long_lanes.clear()
        if self.path_distance == LSP or self.long_patterns.size() < MIN_LONG_LANES:
            return 0
        for j in self.long_patterns:
            length = path_at(self.patterns, j).length
            by_length.push_back(pair[int, int](-length, j))
            n_bits += length + WORD_BITS
        sort(by_length.begin(), by_length.end())
        # Each lane is padded to the longest of its group, which adds at most LANES * longest bits.
        longest = -by_length[0].first
        if self.n_symbols * (n_bits + LANES * longest) > MAX_MASKS * LANE_BITS:
            return 0
        for k in range(by_length.size()):
            j = by_length[k].second
            pattern = path_at(self.patterns, j)
            write_symbols(self.symbols, pattern, self.path_symbols)
            self.long_lanes.add(j, self.path_symbols.data(), pattern.length, self.n_symbols)
        return spend(self.meter, 2 * n_bits + 4.0 * self.n_symbols * self.long_lanes.n_words)

    cdef int overlaps(self, Path text, overlap_t* out) except -1 nogil:
        """Write the text's overlap with each pattern to ``out``, which has ``width`` places."""
        cdef int j
        if self.has_short_patterns:
            self._compare_short_patterns(text, out)
        else:
            for j in range(self.width):
                out[j] = 0
        if self.long_patterns.empty():
            return 0
        if self.path_distance == LSP:
            return self._subpaths_one_by_one(text, out)
        if self.long_lanes.n_words == 0:
            return self._subsequences_one_by_one(text, out)
        return self._subsequences_in_lanes(text, out)

    cdef int tabulate(self, Paths& texts, OverlapTable* table) except -1 nogil:
        """Make a table with a row for each text. It is valid until the next call."""
        cdef int i, n_rows = n_paths(texts)
        cdef size_t n_cells = <size_t> n_rows * self.width + LANES
        if self.cells.size() < n_cells:
            self.cells.resize(n_cells)
        if <int> self.rows.size() < n_rows:
            self.rows.resize(n_rows)
        for i in range(n_rows):
            self.rows[i] = self.cells.data() + <size_t> i * self.width
            self.overlaps(path_at(texts, i), self.rows[i])
        table.rows = self.rows.data()
        table.n_rows = n_rows
        table.n_columns = n_paths(self.patterns)
        table.offset = 0
        return 0

    cdef inline int _compare_short_patterns(self, Path text, overlap_t* out) except -1 nogil:
        """Write every place of ``out``. Those of the long patterns and the padding get 0."""
        cdef int i, symbol, length = 0
        if <int> self.masks_of_entries.size() < text.length:
            self.masks_of_entries.resize(text.length)
            self.runs.resize(text.length * LANES)
        for i in range(text.length):
            symbol = symbol_of(self.symbols, text.entries[i])
            self.masks_of_entries[length] = self.short_masks.data() + symbol * self.width
            # An entry that no pattern holds breaks a subpath, but a subsequence can drop it. The
            # condition is added, because a branch on it would often be mispredicted.
            length += symbol > 0 or self.path_distance == LSP
        if self.path_distance == LSP:
            short_subpaths(self.masks_of_entries.data(), length, self.width, self.runs.data(), out)
        else:
            short_subsequences(self.masks_of_entries.data(), length, self.width, out)
        return spend(self.meter, 10 + (text.length + 3.0) * (2 + self.width // 8))

    cdef int _subsequences_in_lanes(self, Path text, overlap_t* out) except -1 nogil:
        cdef int i, length = 0
        self.path_symbols.resize(text.length)
        for i in range(text.length):
            # Drop the entries that no pattern holds, again without a branch.
            self.path_symbols[length] = symbol_of(self.symbols, text.entries[i])
            length += self.path_symbols[length] > 0
        self.long_lanes.compare(self.path_symbols.data(), length, out)
        return spend(self.meter, 10 + (length + 8.0) * (1 + 1.5 * self.long_lanes.n_words))

    cdef int _subsequences_one_by_one(self, Path text, overlap_t* out) except -1 nogil:
        """Here the roles are exchanged: the bits stand for the entries of the text."""
        cdef int n_words = words_for(text.length)
        cdef int n_rows = 1
        cdef int i, k, word, symbol, row, n_rises
        cdef size_t j
        cdef uint64_t* steps
        cdef Path pattern

        # Only the symbols that the text holds get a row of masks. Row 0 stays empty.
        self.row_of_symbol.resize(self.n_symbols)
        self.text_masks.assign((min(text.length, self.n_symbols) + 1) * n_words, 0)
        for i in range(text.length):
            symbol = symbol_of(self.symbols, text.entries[i])
            if symbol == 0:
                continue
            if self.row_of_symbol[symbol] == 0:
                self.row_of_symbol[symbol] = n_rows
                n_rows += 1
            self.text_masks[self.row_of_symbol[symbol] * n_words + i // WORD_BITS] |= bit_in_word(i)

        for j in range(self.long_patterns.size()):
            pattern = path_at(self.patterns, self.long_patterns[j])
            self.steps.assign(n_words, UINT64_MAX)
            steps = self.steps.data()
            for k in range(pattern.length):
                row = self.row_of_symbol[symbol_of(self.symbols, pattern.entries[k])]
                advance_steps(steps, self.text_masks.data() + row * n_words, n_words, steps)
            n_rises = 0
            for word in range(n_words):
                n_rises += count_set_bits(~steps[word])
            out[self.long_patterns[j]] = n_rises
            spend(self.meter, 10 + pattern.length * (2 + 2.0 * n_words))

        for i in range(text.length):
            self.row_of_symbol[symbol_of(self.symbols, text.entries[i])] = 0
        return 0

    cdef int _subpaths_one_by_one(self, Path text, overlap_t* out) except -1 nogil:
        cdef size_t j
        cdef Path pattern
        cdef int ends[2]
        for j in range(self.long_patterns.size()):
            pattern = path_at(self.patterns, self.long_patterns[j])
            out[self.long_patterns[j]] = longest_subpath(text, pattern, ends)
            spend(self.meter, 10 + <double> pattern.length * text.length)
        return 0


cdef inline void advance_steps(
    const uint64_t* steps, const uint64_t* mask, int n_words, uint64_t* out
) noexcept nogil:
    """Write the next row of the recursion to ``out``, which may be ``steps`` itself.

    ``mask`` marks the entries that equal the new one.
    """
    cdef uint64_t step, match, total, carry = 0
    cdef int word
    for word in range(n_words):
        step = steps[word]
        match = step & mask[word]
        total = step + match + carry
        # The bits of ``match`` are among those of ``step``, which simplifies the carry of the sum.
        carry = (match | (step & ~total)) >> (WORD_BITS - 1)
        out[word] = total | (step - match)


cdef int longest_subpath(Path first, Path second, int* ends) noexcept nogil:
    """Return the length of a longest common subpath, and write where it ends in each path.

    For each shift of one path against the other, a window of ``best + 1`` pairs slides along them.
    It is read from its far end, so that one mismatch moves the whole window past that place. The
    pairs from ``start`` up to ``known`` are already known to match.
    """
    cdef int shift, start, stop, known, i
    cdef int best = 0
    for shift in range(1 - first.length, second.length):
        start = max(0, -shift)
        stop = min(first.length, second.length - shift)
        known = start
        while start + best < stop:
            i = start + best
            while i >= known and first.entries[i] == second.entries[i + shift] >= 0:
                i -= 1
            if i >= known:
                # Pair i does not match, and the rest of the window does.
                known = start + best + 1
                start = i + 1
            else:
                best += 1
                known = start + best
                ends[0] = known
                ends[1] = known + shift
    return best


cdef int find_common(
    Path first, Path second, PathDistance path_distance, CommonEntries& common
) except -1 nogil:
    """Locate a longest common subsequence or subpath in ``common``, and return its length.

    If there are several, the same paths always give the same one.
    """
    common.first.clear()
    common.second.clear()
    if path_distance == LSP:
        find_common_subpath(first, second, common)
    else:
        find_common_subsequence(first, second, common)
    return <int> common.first.size()


cdef inline int find_common_subpath(Path first, Path second, CommonEntries& common) except -1 nogil:
    cdef int ends[2]
    cdef int k, length = longest_subpath(first, second, ends)
    for k in range(length):
        common.first.push_back(ends[0] - length + k)
        common.second.push_back(ends[1] - length + k)
    return 0


cdef inline int find_common_subsequence(
    Path first, Path second, CommonEntries& common
) except -1 nogil:
    """Walk along both paths. At a mismatch, skip the second's entry if that loses nothing."""
    cdef int i = 0
    cdef int j = 0
    cdef int n_words = 0
    cdef bint has_table = False
    while i < first.length and j < second.length:
        if first.entries[i] == second.entries[j] >= 0:
            common.first.push_back(i)
            common.second.push_back(j)
            i += 1
            j += 1
            continue
        if not has_table:
            # The table waits for the first mismatch, since a shared start does not need it.
            n_words = suffix_steps(first, i, view(second.entries + j, second.length - j), common)
            has_table = True
        if overlap_step(common, first.length - i, n_words, second.length - 1 - j) == 0:
            j += 1
        else:
            i += 1
    return 0


cdef int suffix_steps(Path first, int start, Path second, CommonEntries& common) except -1 nogil:
    """Run the recursion backwards from the ends of both paths, as far as entry ``start`` of
    ``first``. Keep every row for ``overlap_step``, and return the number of words in a row."""
    cdef int n_words = words_for(second.length)
    cdef int n_suffixes = first.length - start + 1
    cdef int n_symbols = assign_symbols(common.symbols, second)
    cdef int k, n, symbol
    cdef uint64_t* row
    common.masks.assign(n_symbols * n_words, 0)
    for k in range(second.length):
        symbol = symbol_of(common.symbols, second.entries[second.length - 1 - k])
        if symbol > 0:
            common.masks[symbol * n_words + k // WORD_BITS] |= bit_in_word(k)

    common.steps.assign(<size_t> n_suffixes * n_words, UINT64_MAX)
    for n in range(1, n_suffixes):
        row = &common.steps[<size_t> n * n_words]
        symbol = symbol_of(common.symbols, first.entries[first.length - n])
        advance_steps(row - n_words, &common.masks[symbol * n_words], n_words, row)
    forget_symbols(common.symbols, second)
    return n_words


def fill_overlap_distances(
    Corpus X not None,
    Corpus Y not None,
    Py_ssize_t first_row,
    bint triangle,
    PathDistance path_distance,
    int32_t[:, ::1] out,
    Meter meter not None,
):
    """Fill a block of LCS or LSP distances between paths, as ``_blocks.pxd`` describes."""
    cdef Paths* texts = only_item(X)
    cdef Paths* patterns = only_item(Y)
    check_block(texts, patterns, first_row, out.shape[0], out.shape[1], triangle)
    triangle = triangle and is_worth_mirroring(patterns)

    cdef Py_ssize_t max_patterns = bank_size(patterns, triangle)
    cdef PathBank bank = PathBank(path_distance, meter)
    cdef Paths in_bank
    cdef Path text
    cdef vector[overlap_t] overlaps = vector[overlap_t](PATTERNS_IN_A_BANK)
    cdef vector[int] lengths = vector[int](PATTERNS_IN_A_BANK)
    cdef Py_ssize_t i, j, n_rows, start, stop = 0
    cdef int32_t* row
    with nogil:
        while stop < out.shape[1]:
            start = stop
            stop = min(start + max_patterns, out.shape[1])
            clear(in_bank)
            for j in range(stop - start):
                append(in_bank, path_at(patterns[0], start + j))
                lengths[j] = path_at(in_bank, j).length
            bank.load(in_bank)
            n_rows = stop if triangle else out.shape[0]
            for i in range(n_rows):
                text = path_at(texts[0], first_row + i)
                bank.overlaps(text, overlaps.data())
                row = &out[i, start]
                for j in range(stop - start):
                    row[j] = text.length + lengths[j] - 2 * overlaps[j]
            if triangle:
                mirror_columns(&out[0, 0], out.shape[1], start, stop)
