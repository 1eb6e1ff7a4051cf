// The neighbours of node `i` of the open segment, for a kernel that has them all in `x`.

// The value on a line at the same position along x as the node.
fn middle(line: u32, i: u32) -> Real {
    return x[lines[line].x + i];
}

// The values left and right of `middle`.
fn sides(line: u32, i: u32) -> vec2<Real> {
    return vec2(x[lines[line].y + i], x[lines[line].y + i + 1u]);
}
