// The neighbours of node `i` of the open segment, for a kernel that has them all in `x`.

// The one level with it on a line.
fn level(line: u32, i: u32) -> Real {
    return x[lines[line].x + i];
}

// The two left and right of that.
fn sides(line: u32, i: u32) -> vec2<Real> {
    return vec2(x[lines[line].y + i], x[lines[line].y + i + 1u]);
}
