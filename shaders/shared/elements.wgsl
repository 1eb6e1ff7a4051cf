// The row of a node from the Q1 elements around it. The kernel declares `x`.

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
fn couple(line: vec2<u32>, i: u32, own: Real, k: vec2<Real>, m: vec2<Real>, around: vec4<Real>) -> Real {
    let level = x[line.x + i] - own;
    let sides = vec2(x[line.y + i], x[line.y + i + 1u]) - own;
    var sum = k.x * (around.x + around.y) * level + k.y * (around.x * sides.x + around.y * sides.y);
    if REACTION {
        sum += m.x * (around.z + around.w) * level + m.y * (around.z * sides.x + around.w * sides.y);
    }
    return sum;
}

// The same over the three lines of one plane, whose cells lie `below` and `above` along y.
fn couple_plane(
    plane: array<vec2<u32>, 3>, i: u32, own: Real, k: vec4<Real>, m: vec4<Real>, below: vec4<Real>, above: vec4<Real>,
) -> Real {
    return couple(plane[0], i, own, k.zw, m.zw, below)
        + couple(plane[1], i, own, k.xy, m.xy, below + above)
        + couple(plane[2], i, own, k.zw, m.zw, above);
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
        product = couple_plane(array(lines[0], lines[1], lines[2]), i, own, k, m, back_below, back_above)
            + couple_plane(array(lines[6], lines[7], lines[8]), i, own, k, m, below, above);
        below += back_below;
        above += back_above;
    }
    product += couple_plane(array(lines[3], lines[4], lines[5]), i, own, stencil.stiffness[0], stencil.mass[0], below, above);
    let total = below + above;
    let sums = vec2(total.x + total.y, total.z + total.w);
    let row_sum = stencil.extra.x * select(sums.x, sums.y, REACTION);
    return vec2(product + row_sum * own, Real(1) / (stencil.stiffness[0].x * sums.x + stencil.mass[0].x * sums.y + TINY));
}
