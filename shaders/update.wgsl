// The outer residual `b = scale (f - A x)` on the regular nodes, computed in double precision,
// with its sum of squares, its largest size and its sum.

@group(0) @binding(4) var<storage, read> x: array<f64>;
@group(0) @binding(5) var<storage, read> f: array<f64>;
@group(0) @binding(6) var<storage, read_write> b: array<f32>;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let record = record_of_team(group.x, thread);
    let count = open_segment(record);
    var norms = vec4<f64>();
    for (var i = thread % LANES; i < count; i += LANES) {
        let at = lines[4].x + i;
        let rest = scalars.scale * (f[at] - row(i, x[at]).x);
        b[at] = f32(rest);
        norms.x += rest * rest;
        norms.y = max(norms.y, abs(rest));
        norms.z += rest;
    }
    commit(group.x, thread, norms);
}
