// The row of a node with a stored stencil. In the place of its diffusion, each node holds the sum
// of its row, its couplings to the nodes after it, and one over its diagonal.

const HELD = select(6u, 15u, DIM == 3u);

// The couplings to the node at `before` and to the one opposite it, which are number `which` of
// that node and of this one: the sum of each times the rise to it.
fn opposite(at: u32, which: u32, before: u32, rises: vec2<Real>) -> Real {
    let couplings = vec2<Real>(vec2(diffusion[HELD * before + which], diffusion[HELD * at + which]));
    return couplings.x * rises.x + couplings.y * rises.y;
}

// The same for the three nodes of `line` and those opposite, the first of which is number `which`.
fn opposite_lines(i: u32, which: u32, line: u32, own: Real) -> Real {
    let at = lines[4].x + i;
    let before = sides(line, i) - own;
    let after = sides(8u - line, i) - own;
    return opposite(at, which, lines[line].y + i + 1u, vec2(before.y, after.x))
        + opposite(at, which + 1u, lines[line].x + i, vec2(level(line, i), level(8u - line, i)) - own)
        + opposite(at, which + 2u, lines[line].y + i, vec2(before.x, after.y));
}

// `A x` and one over the diagonal at node `i` of the open segment, whose value is `own`.
fn row(i: u32, own: Real) -> vec2<Real> {
    let at = lines[4].x + i;
    var sums = opposite(at, 1u, lines[4].y + i, sides(4u, i) - own) + opposite_lines(i, 2u, 3u, own);
    if DIM == 3u {
        sums += opposite_lines(i, 5u, 2u, own) + opposite_lines(i, 8u, 1u, own) + opposite_lines(i, 11u, 0u, own);
    }
    // These are bound for every scheme, and this one needs neither.
    _ = &reaction;
    _ = &stencil;
    return vec2(sums + Real(diffusion[HELD * at]) * own, Real(diffusion[HELD * at + HELD - 1u]));
}
