# These are Gibbs steps on blocks. blocks.pxd gives the law that they must leave unchanged.

cdef int move_blocks(
    Clusters c, Blocks blocks, Stream* stream, const uint8_t* stop
) except -1 nogil:
    """Draw each block's cluster from its full conditional.

    Blocks of one patient are left to algorithm 8. Sizes do not change while the blocks are held
    fixed, so skipping by size does not depend on the state.
    """
    cdef Py_ssize_t block, k, own, lane, size, start, end = 0
    cdef const double* weight = &blocks.cell_weight[0]
    cdef int32_t* cell
    cdef vec gain
    while end < blocks.n and not stop_requested(stop):
        start = end
        while end < blocks.n and blocks.pattern[end] == blocks.pattern[start]:
            end += 1
        for block in range(start, end):
            c.cell[blocks.lane[block]] += blocks.size[block]
        for block in range(start, end):
            size, own = blocks.size[block], blocks.lane[block]
            if size == 1:
                continue
            # Joining a cell, as against starting one, changes the weight of the cells.
            cell = &c.cell[0]
            cell[own] -= size
            for k from 0 <= k < c.lanes by LANES:
                gain = gather(weight + size, cell + k, c.lanes - k)
                gain -= gather(weight, cell + k, c.lanes - k)
                store(&c.score[k], load(&c.offset[k]) + gain)
            take_block(blocks, block)
            lane = choose_for_group(c, blocks, own, stream)
            if lane != own:
                blocks.lane[block] = lane
                move_group(c, blocks, own, lane)
            c.cell[lane] += size
        for block in range(start, end):
            c.cell[blocks.lane[block]] = 0
    return 0
