# This is the sequentially allocated split-merge move, on blocks.
#
# Two blocks are picked at random. If they share a cluster, they seed two halves, and the rest of
# it is dealt out in random order, each block in proportion to what a half gains with it. If not,
# their clusters are to be merged, and the same deal is replayed to find the chance of the split
# that would undo the merge. The pick and the order do not depend on the partition, so accepting
# with the Metropolis-Hastings ratio leaves the law in blocks.pxd unchanged.

cdef inline double merge_gain(
    Blocks blocks, Clusters source, Py_ssize_t one, Py_ssize_t two
) noexcept nogil:
    """Return the log posterior ratio of merging two lanes, and leave `two` in `blocks.group`."""
    take_lane(blocks.group, source, two)
    blocks.halves.copy_lane(0, source, one)
    blocks.halves.copy_lane(1, blocks.halves, 2)  # Lane 2 is always empty.
    start_scores(blocks.halves)
    score_group(blocks.halves, blocks.group, -1)
    return blocks.halves.score[0] - blocks.halves.score[1]


cdef inline double cell_merge_gain(Blocks blocks, Py_ssize_t n_members) noexcept nogil:
    """Return what merging the halves' cells adds to the log ratio, and clear `blocks.cell`.

    The gain is at most 0.
    """
    cdef Py_ssize_t k, pattern
    cdef double gain = 0
    for k in range(n_members):
        pattern = blocks.pattern[blocks.members[k]]
        gain += cell_gain(blocks, blocks.cell[pattern, 0], blocks.cell[pattern, 1])
        blocks.cell[pattern, 0] = blocks.cell[pattern, 1] = 0
    return gain


cdef inline double deal(
    Blocks blocks, Py_ssize_t n_members, bint replay, double floor, Stream* stream,
    const uint8_t* stop,
) noexcept nogil:
    """Deal `members` out to the halves, the first two as seeds. Return the log chance of it.

    A replay sends each block to its present `side`, and gives up once the chance is below `floor`.
    """
    cdef Py_ssize_t k, other, block, pattern, size, side
    cdef double log_chance = 0, lead, odds
    blocks.halves.copy_lane(0, blocks.halves, 2)
    blocks.halves.copy_lane(1, blocks.halves, 2)
    for k in range(n_members):
        side = k
        if k >= 2:
            other = k + below(stream, n_members - k)
            blocks.members[k], blocks.members[other] = blocks.members[other], blocks.members[k]
        block = blocks.members[k]
        pattern, size = blocks.pattern[block], blocks.size[block]
        take_block(blocks, block)
        if k >= 2:
            start_scores(blocks.halves)
            score_group(blocks.halves, blocks.group, -1)
            for side in range(2):
                blocks.halves.score[side] += cell_gain(blocks, blocks.cell[pattern, side], size)
            lead = blocks.halves.score[1] - blocks.halves.score[0]
            odds = exp(-fabs(lead))  # Of the less likely side.
            if replay:
                side = blocks.side[block]
            else:
                side = (lead > 0) == (uniform(stream) * (1 + odds) < 1)
            log_chance -= log(1 + odds) + (0.0 if side == (lead > 0) else fabs(lead))
            if log_chance < floor or stop_requested(stop):
                return -INFINITY
        blocks.side[block] = side
        blocks.cell[pattern, side] += size
        shift_group(blocks.halves, blocks.group, side, 1)
    return log_chance


cdef int split_or_merge(
    Clusters c, Blocks blocks, Stream* stream, const uint8_t* stop
) except -1 nogil:
    if blocks.n < 2:
        return 0
    cdef Py_ssize_t seed_one = below(stream, blocks.n), seed_two = below(stream, blocks.n - 1)
    seed_two += seed_two >= seed_one
    cdef Py_ssize_t one = blocks.lane[seed_one], two = blocks.lane[seed_two]
    cdef Py_ssize_t block, k, target, n_members = 2
    cdef double threshold = -exponential(stream), gain = 0, log_chance
    cdef bint merging = one != two

    if merging:
        gain = merge_gain(blocks, c, one, two)
        if gain < threshold:  # The cells and the deal can only lower the ratio.
            return 0

    blocks.members[0], blocks.members[1] = seed_one, seed_two
    for block in range(blocks.n):
        if blocks.lane[block] == one or blocks.lane[block] == two:
            blocks.side[block] = blocks.lane[block] == two
            if block != seed_one and block != seed_two:
                blocks.members[n_members] = block
                n_members += 1

    if merging:
        for k in range(n_members):
            block = blocks.members[k]
            blocks.cell[blocks.pattern[block], blocks.side[block]] += blocks.size[block]
        gain += cell_merge_gain(blocks, n_members)
        if gain < threshold:
            return 0
        log_chance = deal(blocks, n_members, True, threshold - gain, stream, stop)
        cell_merge_gain(blocks, n_members)
        if gain + log_chance < threshold:
            return 0
        take_lane(blocks.group, c, two)
        target = one
    else:
        log_chance = deal(blocks, n_members, False, -INFINITY, stream, stop)
        gain = cell_merge_gain(blocks, n_members) + merge_gain(blocks, blocks.halves, 0, 1)
        if log_chance == -INFINITY or -gain - log_chance < threshold:
            return 0
        target = blocks.vacancy

    for k in range(n_members):
        if blocks.side[blocks.members[k]]:
            blocks.lane[blocks.members[k]] = target
    return move_group(c, blocks, two, target)
