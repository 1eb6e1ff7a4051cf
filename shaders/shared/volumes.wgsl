// The row of a voxel's centre: it couples to those across its faces by the harmonic mean of their
// diffusions. `stencil.stiffness[0]` holds twice the weight of each axis.

// The coupling to the voxel at `at` times the `rise` to it, and the coupling itself.
fn face(at: u32, k: Real, rise: Real) -> vec2<Real> {
    let other = Real(diffusion[at]);
    return other * (k / (k + other + TINY)) * vec2(rise, Real(1));
}

// `A x` and one over the diagonal at node `i` of the open segment, whose value is `own`.
fn row(i: u32, own: Real) -> vec2<Real> {
    let k = Real(diffusion[lines[4].x + i]);
    let weights = stencil.stiffness[0];
    let rises = sides(4u, i) - own;
    var sums = weights.x * (face(lines[4].y + i, k, rises.x) + face(lines[4].y + i + 1u, k, rises.y))
        + weights.y * (face(lines[3].x + i, k, level(3u, i) - own) + face(lines[5].x + i, k, level(5u, i) - own));
    if DIM == 3u {
        sums += weights.z * (face(lines[1].x + i, k, level(1u, i) - own) + face(lines[7].x + i, k, level(7u, i) - own));
    }
    // The reaction is bound for every scheme, and this one has none.
    _ = &reaction;
    return vec2(-sums.x, Real(1) / (sums.y + TINY));
}
