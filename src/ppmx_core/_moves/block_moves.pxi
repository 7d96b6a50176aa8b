# Gibbs steps on blocks. blocks.pxd gives the law that they must leave unchanged.

cdef int move_blocks(
    Clusters c, Blocks blocks, Stream* stream, const uint8_t* stop
) except -1 nogil:
    """Draw each block's cluster from its full conditional.

    Blocks of one patient are left to algorithm 8. Sizes do not change while the blocks are held
    fixed, so skipping by size does not depend on the state.
    """
    cdef Py_ssize_t block, other, own, lane, size, start = 0, end = 0
    for block in range(blocks.n):
        size, own = blocks.size[block], blocks.lane[block]
        if size == 1:
            continue
        if block >= end:
            if stop_requested(stop):
                break
            start = end = block
            while start > 0 and blocks.pattern[start - 1] == blocks.pattern[block]:
                start -= 1
            while end < blocks.n and blocks.pattern[end] == blocks.pattern[block]:
                end += 1

        # Joining a cell, as against starting one, changes the weight of the cells.
        for other in range(start, end):
            c.tally[blocks.lane[other]] = 0
        c.tally[own] = -size
        for other in range(start, end):
            lane = blocks.lane[other]
            c.tally[lane] += blocks.size[other]
        for other in range(start, end):
            lane = blocks.lane[other]
            c.bonus[lane] = cell_gain(blocks, c.tally[lane], size)

        take_block(blocks, block)
        lane = choose_for_group(c, blocks, own, stream)
        for other in range(start, end):
            c.bonus[blocks.lane[other]] = 0
        if lane != own:
            blocks.lane[block] = lane
            move_group(c, blocks, own, lane)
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
    for lane in range(c.lanes):
        c.bonus[lane] = -INFINITY if c.tally[lane] else 0.0
    lane = choose_for_group(c, blocks, own, stream)
    for k in range(c.lanes):
        c.bonus[k] = 0
    if lane != own:
        for k in range(n_members):
            blocks.lane[blocks.members[k]] = lane
        move_group(c, blocks, own, lane)
    return 0
