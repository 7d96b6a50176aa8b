# Gibbs steps on blocks. _blocks.pxd gives the law that they must leave unchanged.

cdef int move_blocks(Clusters c, Blocks blocks, Stream* stream, const uint8_t* stop) except -1 nogil:
    """Draw each block's cluster from its full conditional.

    Blocks of one patient are left to algorithm 8. Sizes do not change while the blocks are held
    fixed, so skipping by size does not depend on the state.
    """
    cdef Py_ssize_t block, other, k, lane, start = 0, end = 0
    cdef const double* weight = &blocks.cell_weight[0]
    cdef vec gain
    for block in range(blocks.n):
        if block == end:
            start = end
            while end < blocks.n and blocks.pattern[end] == blocks.pattern[start]:
                end += 1
        if blocks.size[block] == 1:
            continue
        if stop_requested(stop):
            break
        clear_group(blocks.group)
        gather_block(blocks, block)
        lift_group(c, blocks, blocks.lane[block])

        for k in range((c.lanes + LANES - 1) // LANES * LANES):
            c.tally[k] = 0
        for other in range(start, end):
            c.tally[blocks.lane[other]] += blocks.size[other]
        c.tally[blocks.lane[block]] -= blocks.size[block]
        score_group(c, blocks.group)
        for k from 0 <= k < c.lanes by LANES:
            gain = gather(weight + blocks.size[block], &c.tally[k]) - gather(weight, &c.tally[k])
            store(&c.score[k], load(&c.score[k]) + gain)

        lane = choose(c, stream)
        blocks.lane[block] = lane
        place_group(c, blocks, lane)
    return 0


cdef int move_level(Clusters c, Blocks blocks, Stream* stream) except -1 nogil:
    """Move all in one cluster who share one or two levels with a block picked at random.

    They may go only to a cluster that has nobody else with those levels. From each such cluster
    the same pick gives the same patients and the same choices, so this is a Gibbs step. Cells
    move whole and meet no other cell of their pattern, so their weights do not change.
    """
    cdef Py_ssize_t width = blocks.patients.categorical.shape[1]
    if width == 0:
        return 0
    cdef Py_ssize_t anchor = below(stream, blocks.n), own = blocks.lane[anchor]
    cdef Py_ssize_t one = below(stream, width), two = below(stream, width)
    cdef int32_t level_one = blocks.patients.categorical[blocks.example[anchor], one]
    cdef int32_t level_two = blocks.patients.categorical[blocks.example[anchor], two]
    cdef Py_ssize_t block, i, k, lane, n_members = 0
    cdef bint matches

    for lane in range(c.lanes):
        c.tally[lane] = 0
    for block in range(blocks.n):
        i = blocks.example[block]
        matches = (
            (blocks.patients.categorical[i, one] == level_one)
            & (blocks.patients.categorical[i, two] == level_two)
        )
        c.tally[blocks.lane[block]] |= matches
        blocks.members[n_members] = block
        n_members += matches & (blocks.lane[block] == own)
    c.tally[own] = 0

    clear_group(blocks.group)
    for k in range(n_members):
        gather_block(blocks, blocks.members[k])
    lift_group(c, blocks, own)
    score_group(c, blocks.group)
    for lane in range(c.lanes):
        if c.tally[lane]:
            c.score[lane] = -INFINITY
    lane = choose(c, stream)
    for k in range(n_members):
        blocks.lane[blocks.members[k]] = lane
    return place_group(c, blocks, lane)
