# These are Gibbs steps on slices, which slices.pxd describes.
#
# Some slices of one cluster are picked: that of a random block, and each other one with the chance
# COMPANY. They may go only to a cluster that has nobody with their levels, so cells meet no other
# cell of their pattern, and their weights do not change. The pick is an auxiliary variable. Its
# chance falls by the factor 1 - COMPANY for each slice that it leaves behind in its cluster.

cdef double COMPANY = 0.35
cdef double LOG_LEFT = log(1 - COMPANY)
cdef int FEWEST_MOVED = 3  # Other moves take fewer patients than this more cheaply.
cdef int MOST_SLICES = 32  # More slices than this do not get more moves.


cdef int move_some_slices(Clusters c, Slices slices, Stream* stream) except -1 nogil:
    """Pick some slices of one cluster, and draw a cluster for them together."""
    cdef Py_ssize_t anchor = slices.slice_of[below(stream, slices.blocks.n)]
    if anchor < 0:
        return 0
    cdef Py_ssize_t index, k, at, lane, own = slices.lane[anchor], neighbors = 0, picked = 1
    cdef int32_t* chosen = &slices.chosen[0]
    cdef const int32_t* count
    cdef vec score
    chosen[0] = anchor
    if c.cell[own] > 1:
        for index in range(slices.n):
            chosen[1 + neighbors] = index
            neighbors += (slices.lane[index] == own) & (index != anchor)
        for k in range(1, 1 + neighbors):
            chosen[picked] = chosen[k]
            picked += uniform(stream) < COMPANY
    take_slices(slices, picked)
    if slices.blocks.group.count[SIZE] < FEWEST_MOVED:
        return 0
    for k from 0 <= k < c.lanes by LANES:
        score = (load_counts(&c.cell[k]) - in_lane(own - k, splat(picked), splat(0))) * LOG_LEFT
        score += load(&c.offset[k])
        for at in range(picked):
            count = &c.count[slices.level_row[chosen[at]], k]
            score = where_equal(
                in_lane(own - k, splat(0), load_counts(count)), 0, score, splat(-INFINITY)
            )
        store(&c.score[k], score)
    lane = choose_for_group(c, slices.blocks, own, stream)
    if lane != own:
        for at in range(picked):
            slices.lane[chosen[at]] = lane
        c.cell[own] -= picked
        c.cell[lane] += picked
        move_group(c, slices.blocks, own, lane)
    return 0


cdef int move_slices(
    Clusters c, Slices slices, Py_ssize_t column, double rate, Stream* stream, const uint8_t* stop
) except -1 nogil:
    """Make `rate` moves for each slice of a column. `c.cell` counts each lane's slices."""
    cdef Py_ssize_t index, _move
    slices.cut(c, column)
    if not slices.n:
        return 0
    for index in range(slices.n):
        c.cell[slices.lane[index]] += 1
    for _move in range(<Py_ssize_t>ceil(rate * min(slices.n, MOST_SLICES))):
        if stop_requested(stop):
            break
        move_some_slices(c, slices, stream)
    for index in range(slices.n):
        c.cell[slices.lane[index]] = 0
    slices.write_lanes()
    return 0
