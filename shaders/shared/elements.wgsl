// The row of a node from the Q1 elements around it.

// The diffusion in the cells left and right of node `i` on one line, and then the reaction.
fn cells(line: vec2<u32>, i: u32) -> vec4<Real> {
    var values = vec4<f32>(1.0, 1.0, 0.0, 0.0);
    if VARYING {
        values.x = diffusion[line.y + i];
        values.y = diffusion[line.x + i];
    }
    if REACTION {
        values.z = reaction[line.y + i];
        values.w = reaction[line.x + i];
    }
    return vec4<Real>(values);
}

// `Σ a_ij (x_j - x_i)` over the three neighbours on one line. `k` and `m` are the stiffness and
// mass entries for the middle one and for the outer two. `around` sums the coefficients of the
// cells that the line shares with node `i`.
fn couple(line: u32, i: u32, centre: Real, k: vec2<Real>, m: vec2<Real>, around: vec4<Real>) -> Real {
    let difference = middle(line, i) - centre;
    let differences = sides(line, i) - centre;
    var sum = k.x * (around.x + around.y) * difference + k.y * (around.x * differences.x + around.y * differences.y);
    if REACTION {
        sum += m.x * (around.z + around.w) * difference + m.y * (around.z * differences.x + around.w * differences.y);
    }
    return sum;
}

// `couple` summed over the three lines from `line` on, whose cells lie `below` and `above` in y.
fn couple_plane(line: u32, i: u32, centre: Real, k: vec4<Real>, m: vec4<Real>, below: vec4<Real>, above: vec4<Real>) -> Real {
    return couple(line, i, centre, k.zw, m.zw, below)
        + couple(line + 1u, i, centre, k.xy, m.xy, below + above)
        + couple(line + 2u, i, centre, k.zw, m.zw, above);
}

// `A x` and one over the diagonal at node `i` of the open segment, whose value is `own`.
fn row(i: u32, centre: Real) -> vec2<Real> {
    var below = cells(lines[3], i);
    var above = cells(lines[4], i);
    var product = Real(0);
    if DIM == 3u {
        let k = stencil.stiffness[1];
        let m = stencil.mass[1];
        let back_below = cells(lines[0], i);
        let back_above = cells(lines[1], i);
        product = couple_plane(0u, i, centre, k, m, back_below, back_above) + couple_plane(6u, i, centre, k, m, below, above);
        below += back_below;
        above += back_above;
    }
    product += couple_plane(3u, i, centre, stencil.stiffness[0], stencil.mass[0], below, above);
    let total = below + above;
    let sums = vec2(total.x + total.y, total.z + total.w);
    let row_sum = stencil.constants.x * select(sums.x, sums.y, REACTION);
    return vec2(product + row_sum * centre, Real(1) / (stencil.stiffness[0].x * sums.x + stencil.mass[0].x * sums.y + TINY));
}
