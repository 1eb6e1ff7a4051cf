// The row of a node with a stored stencil. In the place of its diffusion, each node holds the sum
// of its row, its couplings to the nodes after it, and one over its diagonal.
// The kernel declares `x`.

const HELD = select(6u, 15u, DIM == 3u);

// The couplings to the node at `after` and to the one opposite it, at `before`, which are number
// `which` of this node and of that one: the sum of each times the rise to it.
fn opposite(at: u32, which: u32, before: u32, after: u32, own: Real) -> Real {
    let couplings = vec2<Real>(vec2(diffusion[HELD * before + which], diffusion[HELD * at + which]));
    return couplings.x * (x[before] - own) + couplings.y * (x[after] - own);
}

// The same for the three nodes of the line `after`, the first of which is number `which`.
fn opposite_lines(i: u32, which: u32, before: vec2<u32>, after: vec2<u32>, own: Real) -> Real {
    let at = lines[4].x + i;
    return opposite(at, which, before.y + i + 1u, after.y + i, own)
        + opposite(at, which + 1u, before.x + i, after.x + i, own)
        + opposite(at, which + 2u, before.y + i, after.y + i + 1u, own);
}

// `A x` and one over the diagonal at node `i` of the open segment, whose value is `own`.
fn row(i: u32, own: Real) -> vec2<Real> {
    let at = lines[4].x + i;
    var sums = opposite(at, 1u, lines[4].y + i, lines[4].y + i + 1u, own) + opposite_lines(i, 2u, lines[3], lines[5], own);
    if DIM == 3u {
        sums += opposite_lines(i, 5u, lines[2], lines[6], own)
            + opposite_lines(i, 8u, lines[1], lines[7], own)
            + opposite_lines(i, 11u, lines[0], lines[8], own);
    }
    // These are bound for every scheme, and this one needs neither.
    _ = &reaction;
    _ = &stencil;
    return vec2(sums + Real(diffusion[HELD * at]) * own, Real(diffusion[HELD * at + HELD - 1u]));
}
