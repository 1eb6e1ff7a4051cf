// The row of a node with a stored symmetric stencil. In `diffusion`, each node has `STORED`
// numbers: its row sum, its couplings to the nodes after it, and one over its diagonal.

const STORED = select(6u, 15u, DIM == 3u);

// `Σ a_ij (x_j - x_i)` over two opposite neighbours of node `at`. The coupling to the earlier one
// is number `which` of the node `before`; the coupling to the later one is that number of `at`.
fn opposite(at: u32, which: u32, before: u32, differences: vec2<Real>) -> Real {
    let couplings = vec2<Real>(vec2(diffusion[STORED * before + which], diffusion[STORED * at + which]));
    return couplings.x * differences.x + couplings.y * differences.y;
}

// `opposite` summed over the three neighbours on `line`, with couplings from number `which` on.
fn opposite_lines(i: u32, which: u32, line: u32, centre: Real) -> Real {
    let at = lines[4].x + i;
    let before = sides(line, i) - centre;
    let after = sides(8u - line, i) - centre;
    return opposite(at, which, lines[line].y + i + 1u, vec2(before.y, after.x))
        + opposite(at, which + 1u, lines[line].x + i, vec2(middle(line, i), middle(8u - line, i)) - centre)
        + opposite(at, which + 2u, lines[line].y + i, vec2(before.x, after.y));
}

// `A x` and one over the diagonal at node `i` of the open segment, whose value is `own`.
fn row(i: u32, centre: Real) -> vec2<Real> {
    let at = lines[4].x + i;
    var sums = opposite(at, 1u, lines[4].y + i, sides(4u, i) - centre) + opposite_lines(i, 2u, 3u, centre);
    if DIM == 3u {
        sums += opposite_lines(i, 5u, 2u, centre) + opposite_lines(i, 8u, 1u, centre) + opposite_lines(i, 11u, 0u, centre);
    }
    // These are bound for every scheme, and this one needs neither.
    _ = &reaction;
    _ = &stencil;
    return vec2(sums + Real(diffusion[STORED * at]) * centre, Real(diffusion[STORED * at + STORED - 1u]));
}
