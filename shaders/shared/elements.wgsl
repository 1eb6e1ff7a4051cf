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

// `Σ a_ij (x_j - x_i)` over the three nodes of one line. `k` and `m` are the entries for the level
// node and for those beside it; `around` sums the cells that the line shares with node `i`.
fn couple(line: u32, i: u32, own: Real, k: vec2<Real>, m: vec2<Real>, around: vec4<Real>) -> Real {
    let rise = level(line, i) - own;
    let rises = sides(line, i) - own;
    var sum = k.x * (around.x + around.y) * rise + k.y * (around.x * rises.x + around.y * rises.y);
    if REACTION {
        sum += m.x * (around.z + around.w) * rise + m.y * (around.z * rises.x + around.w * rises.y);
    }
    return sum;
}

// The same over the three lines from `line` on, whose cells lie `below` and `above` along y.
fn couple_plane(line: u32, i: u32, own: Real, k: vec4<Real>, m: vec4<Real>, below: vec4<Real>, above: vec4<Real>) -> Real {
    return couple(line, i, own, k.zw, m.zw, below)
        + couple(line + 1u, i, own, k.xy, m.xy, below + above)
        + couple(line + 2u, i, own, k.zw, m.zw, above);
}

// `A x` and one over the diagonal at node `i` of the open segment, whose value is `own`.
fn row(i: u32, own: Real) -> vec2<Real> {
    var below = cells(lines[3], i);
    var above = cells(lines[4], i);
    var product = Real(0);
    if DIM == 3u {
        let k = stencil.stiffness[1];
        let m = stencil.mass[1];
        let back_below = cells(lines[0], i);
        let back_above = cells(lines[1], i);
        product = couple_plane(0u, i, own, k, m, back_below, back_above) + couple_plane(6u, i, own, k, m, below, above);
        below += back_below;
        above += back_above;
    }
    product += couple_plane(3u, i, own, stencil.stiffness[0], stencil.mass[0], below, above);
    let total = below + above;
    let sums = vec2(total.x + total.y, total.z + total.w);
    let row_sum = stencil.extra.x * select(sums.x, sums.y, REACTION);
    return vec2(product + row_sum * own, Real(1) / (stencil.stiffness[0].x * sums.x + stencil.mass[0].x * sums.y + TINY));
}
