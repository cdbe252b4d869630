"""The overlap of two paths: the length of their longest common subsequence or subpath."""

cimport cython
from libcpp.algorithm cimport sort
from libcpp.utility cimport pair

from sknetpop._core.flat cimport clear, n_paths, path_at, vertex_t, view
from sknetpop._core.runtime cimport spend
from sknetpop.distances._lanes cimport LANES, padded, subpath_lanes, subsequence_lanes
from sknetpop.distances._path_distance cimport LSP, PathDistance

cdef enum:
    LANE_BITS = 16
    MAX_MASKS = 1 << 24
    # Fewer wide patterns than this leave so many lanes empty that one at a time is faster.
    MIN_WIDE_LANES = 4


cdef inline int count_zeros(uint64_t bits) noexcept nogil:
    bits = ~bits
    bits -= (bits >> 1) & 0x5555555555555555ULL
    bits = (bits & 0x3333333333333333ULL) + ((bits >> 2) & 0x3333333333333333ULL)
    return (((bits + (bits >> 4)) & 0x0f0f0f0f0f0f0f0fULL) * 0x0101010101010101ULL) >> 56


@cython.final
cdef class PathBank:
    """A list of paths, the patterns, prepared so that a text is compared with all at once.

    Each pattern takes one vector lane, of 16 bits if that holds it and else of several words. Wide
    patterns are compared one by one if they are few, or for subpaths.
    """

    def __init__(self, PathDistance path_distance, Meter meter not None):
        self.path_distance = path_distance
        self.meter = meter

    cdef int load(self, Paths& patterns) except -1 nogil:
        cdef int j, k
        cdef size_t i
        cdef vertex_t vertex
        cdef Path pattern
        cdef bint affordable

        for i in range(self.patterns.entries.size()):
            if <size_t> self.patterns.entries[i] < self.slot_of.size():
                self.slot_of[self.patterns.entries[i]] = 0
        clear(self.patterns)
        self.n_slots = 1
        for i in range(patterns.entries.size()):
            vertex = patterns.entries[i]
            if vertex >= <vertex_t> self.slot_of.size():
                self.slot_of.resize(vertex + 1)
            if vertex >= 0 and self.slot_of[vertex] == 0:
                self.slot_of[vertex] = self.n_slots
                self.n_slots += 1
        self.patterns = patterns

        self.width = padded(n_paths(patterns))
        affordable = <double> self.n_slots * self.width <= MAX_MASKS
        self.masks.assign(self.n_slots * self.width if affordable else 0, 0)
        self.wide_patterns.clear()
        for j in range(n_paths(patterns)):
            pattern = path_at(patterns, j)
            if pattern.length > LANE_BITS or not affordable:
                self.wide_patterns.push_back(j)
                continue
            for k in range(pattern.length):
                if pattern.entries[k] >= 0:
                    self.masks[self.slot_of[pattern.entries[k]] * self.width + j] |= 1 << k
        self.has_narrow = <int> self.wide_patterns.size() < n_paths(patterns)
        self._load_wide_lanes()
        return spend(self.meter, 40 + 4 * patterns.entries.size() + self.masks.size() // 8)

    cdef int _load_wide_lanes(self) except -1 nogil:
        cdef vector[pair[int, int]] by_length
        cdef double n_bits = 0
        cdef size_t k
        cdef int j, length
        self.wide_lanes.clear()
        if self.path_distance == LSP or self.wide_patterns.size() < MIN_WIDE_LANES:
            return 0
        for j in self.wide_patterns:
            length = path_at(self.patterns, j).length
            by_length.push_back(pair[int, int](-length, j))
            n_bits += length + 64
        sort(by_length.begin(), by_length.end())
        if self.n_slots * (n_bits - LANES * by_length[0].first) > MAX_MASKS * LANE_BITS:
            return 0
        for k in range(by_length.size()):
            length = self._find_slots(path_at(self.patterns, by_length[k].second), False)
            self.wide_lanes.add(by_length[k].second, self.slots.data(), length, self.n_slots)
        return spend(self.meter, 2 * n_bits + 4.0 * self.n_slots * self.wide_lanes.n_words)

    cdef int _find_slots(self, Path path, bint known_only) except -1 nogil:
        """Fill ``slots``, and return how many there are."""
        cdef int i, length = 0
        self.slots.resize(path.length + 1)
        for i in range(path.length):
            self.slots[length] = slot(self.slot_of, path.entries[i])
            length += self.slots[length] > 0 or not known_only
        return length

    cdef int overlaps(self, Path text, overlap_t* out) except -1 nogil:
        """Write the overlap with each pattern to ``out``, which has ``width`` places."""
        cdef int i, row, length = 0
        if self.has_narrow:
            if <int> self.text_masks.size() < text.length:
                self.text_masks.resize(text.length)
                self.runs.resize(text.length * LANES)
            for i in range(text.length):
                row = slot(self.slot_of, text.entries[i])
                self.text_masks[length] = self.masks.data() + row * self.width
                # An entry that no pattern holds breaks a subpath, but no subsequence.
                length += row > 0 or self.path_distance == LSP
            if self.path_distance == LSP:
                subpath_lanes(self.text_masks.data(), length, self.width, self.runs.data(), out)
            else:
                subsequence_lanes(self.text_masks.data(), length, self.width, out)
            spend(self.meter, 10 + (text.length + 3.0) * (2 + self.width // 8))
        else:
            for i in range(self.width):
                out[i] = 0
        if self.wide_patterns.empty():
            return 0
        if self.path_distance == LSP:
            return self._wide_subpaths(text, out)
        if not self.wide_lanes.n_words:
            return self._wide_subsequences(text, out)
        length = self._find_slots(text, True)
        self.wide_lanes.run(self.slots.data(), length, out)
        return spend(self.meter, 10 + (length + 8.0) * (1 + 1.5 * self.wide_lanes.n_words))

    cdef int tabulate(self, Paths& texts, OverlapTable* table) except -1 nogil:
        """Make a table with a row for each text. It is valid until the next call."""
        cdef int i, n_rows = n_paths(texts)
        if self.cells.size() < <size_t> n_rows * self.width + LANES:
            self.cells.resize(<size_t> n_rows * self.width + LANES)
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

    cdef int _wide_subsequences(self, Path text, overlap_t* out) except -1 nogil:
        """Run the bit-parallel recursion with the text's entries as the bits of 64-bit words."""
        cdef int n_words = (text.length + 63) // 64, n_rows = 1, i, k, w, row, total
        cdef size_t j
        cdef uint64_t step, match, carry, added
        cdef const uint64_t* mask
        cdef Path pattern

        self.word_row.resize(self.n_slots)
        self.words.assign((min(text.length, self.n_slots) + 1) * n_words, 0)
        for i in range(text.length):
            row = slot(self.slot_of, text.entries[i])
            if row > 0:
                if self.word_row[row] == 0:
                    self.word_row[row] = n_rows
                    n_rows += 1
                self.words[self.word_row[row] * n_words + i // 64] |= (<uint64_t> 1) << (i % 64)

        for j in range(self.wide_patterns.size()):
            pattern = path_at(self.patterns, self.wide_patterns[j])
            self.steps.assign(n_words, ~(<uint64_t> 0))
            for k in range(pattern.length):
                row = self.word_row[slot(self.slot_of, pattern.entries[k])]
                mask = self.words.data() + row * n_words
                carry = 0
                for w in range(n_words):
                    step = self.steps[w]
                    match = step & mask[w]
                    added = step + match + carry
                    carry = (match | (step & ~added)) >> 63
                    self.steps[w] = added | (step - match)
            total = 0
            for w in range(n_words):
                total += count_zeros(self.steps[w])
            out[self.wide_patterns[j]] = total
            spend(self.meter, 10 + pattern.length * (2 + 2.0 * n_words))

        for i in range(text.length):
            self.word_row[slot(self.slot_of, text.entries[i])] = 0
        return 0

    cdef int _wide_subpaths(self, Path text, overlap_t* out) except -1 nogil:
        cdef size_t j
        cdef Path pattern
        cdef int ends[2]
        for j in range(self.wide_patterns.size()):
            pattern = path_at(self.patterns, self.wide_patterns[j])
            out[self.wide_patterns[j]] = longest_subpath(text, pattern, ends)
            spend(self.meter, 10 + <double> pattern.length * text.length)
        return 0


cdef int longest_subpath(Path first, Path second, int* ends) noexcept nogil:
    """Return the length of a longest common subpath, and write where it ends in each path.

    On each diagonal, a window of ``best + 1`` pairs is read from its far end, so that a mismatch
    moves the window past itself. The pairs from ``start`` up to ``known`` are known to match.
    """
    cdef int best = 0, shift, start, stop, i, known
    for shift in range(1 - first.length, second.length):
        start = known = max(0, -shift)
        stop = min(first.length, second.length - shift)
        while start + best < stop:
            i = start + best
            while i >= known and first.entries[i] == second.entries[i + shift] >= 0:
                i -= 1
            if i >= known:
                known = start + best + 1
                start = i + 1
            else:
                best += 1
                known = start + best
                ends[0], ends[1] = known, known + shift
    return best


cdef int find_common(
    Path first, Path second, PathDistance path_distance, Common& common
) except -1 nogil:
    """Locate one longest common part, always the same one, and return its length."""
    cdef int length, i, j, k, n_words
    cdef int ends[2]
    common.first.clear()
    common.second.clear()
    if path_distance == LSP:
        length = longest_subpath(first, second, ends)
        for k in range(length):
            common.first.push_back(ends[0] - length + k)
            common.second.push_back(ends[1] - length + k)
        return length

    i = j = 0
    n_words = -1
    while i < first.length and j < second.length:
        if first.entries[i] == second.entries[j] >= 0:
            common.first.push_back(i)
            common.second.push_back(j)
            i += 1
            j += 1
            continue
        if n_words < 0:  # The start that the paths share needs no table.
            n_words = suffix_steps(first, i, view(second.entries + j, second.length - j), common)
        if adds_nothing(common, first.length - i, n_words, second.length - 1 - j):
            j += 1
        else:
            i += 1
    return <int> common.first.size()


cdef int suffix_steps(Path first, int start, Path second, Common& common) except -1 nogil:
    """Run the bit-parallel recursion from the ends of both paths, and return the words in a row.

    Bit k of row n is set if the last n entries of ``first`` share no more with the last k + 1 of
    ``second`` than with the last k.
    """
    cdef int n_words = (second.length + 63) // 64, n_rows = 1, k, n, w
    cdef vertex_t vertex
    cdef uint64_t step, match, carry, added
    cdef uint64_t* row
    cdef const uint64_t* mask
    common.masks.assign(n_words, 0)
    for k in range(second.length):
        vertex = second.entries[second.length - 1 - k]
        if vertex < 0:
            continue
        if vertex >= <vertex_t> common.row_of_vertex.size():
            common.row_of_vertex.resize(vertex + 1)
        if common.row_of_vertex[vertex] == 0:
            common.row_of_vertex[vertex] = n_rows
            n_rows += 1
            common.masks.resize(n_rows * n_words)
        common.masks[common.row_of_vertex[vertex] * n_words + k // 64] |= (<uint64_t> 1) << (k % 64)

    common.steps.assign(<size_t> (first.length - start + 1) * n_words, ~(<uint64_t> 0))
    for n in range(1, first.length - start + 1):
        row, carry = &common.steps[<size_t> n * n_words], 0
        mask = &common.masks[slot(common.row_of_vertex, first.entries[first.length - n]) * n_words]
        for w in range(n_words):
            step = row[w - n_words]
            match = step & mask[w]
            added = step + match + carry
            carry = (match | (step & ~added)) >> 63
            row[w] = added | (step - match)
    for k in range(second.length):
        if second.entries[k] >= 0:
            common.row_of_vertex[second.entries[k]] = 0
    return n_words
