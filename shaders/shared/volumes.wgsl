// The finite-volume row of a voxel. It couples to each neighbour across a face by the harmonic mean
// of their diffusions. `stencil.stiffness[0]` holds twice the weight of each axis.

// The coupling to the voxel `at` times the `difference` of their values, and the coupling itself.
fn face(at: u32, k: Real, difference: Real) -> vec2<Real> {
    let other = Real(diffusion[at]);
    return other * (k / (k + other + TINY)) * vec2(difference, Real(1));
}

// `A x` and one over the diagonal at node `i` of the open segment, whose value is `own`.
fn row(i: u32, centre: Real) -> vec2<Real> {
    let k = Real(diffusion[lines[4].x + i]);
    let weights = stencil.stiffness[0];
    let differences = sides(4u, i) - centre;
    var sums = weights.x * (face(lines[4].y + i, k, differences.x) + face(lines[4].y + i + 1u, k, differences.y))
        + weights.y * (face(lines[3].x + i, k, middle(3u, i) - centre) + face(lines[5].x + i, k, middle(5u, i) - centre));
    if DIM == 3u {
        sums += weights.z * (face(lines[1].x + i, k, middle(1u, i) - centre) + face(lines[7].x + i, k, middle(7u, i) - centre));
    }
    // The reaction is bound for every scheme, and this one has none.
    _ = &reaction;
    return vec2(-sums.x, Real(1) / (sums.y + TINY));
}
