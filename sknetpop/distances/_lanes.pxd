from libc.stdint cimport int16_t, uint16_t, uint64_t

ctypedef int16_t overlap_t
ctypedef const uint16_t* mask_row


cdef extern from "distances/_lanes.h" nogil:
    enum: LANES

    int lowest_bit(uint64_t bits)
    int best_gain(const overlap_t* row, const overlap_t* price, int width)
    uint64_t columns_with_gain(const overlap_t* row, const overlap_t* price, int width, int gain)
    void subsequence_lanes(mask_row* masks, int length, int width, overlap_t* out)
    void subpath_lanes(mask_row* masks, int length, int width, uint16_t* scratch, overlap_t* out)
    void monotone_lanes(overlap_t** rows, int n_rows, int offset, int n_paths, overlap_t* scratch)


cdef extern from "distances/_wide_lanes.h" nogil:
    cdef cppclass WideLanes:
        int n_words
        void clear()
        void add(int pattern, const int* slots, int length, int n_slots) except +
        void run(const int* text, int length, overlap_t* out)


cdef inline int padded(int n) noexcept nogil:
    """Round up to whole blocks of lanes."""
    return (n + LANES - 1) // LANES * LANES
