// The outer residual `b = scale (f - A x)` at the stencil DoFs, computed in double precision, with
// its sum of squares, its maximum norm and its sum.

@group(0) @binding(4) var<storage, read> x: array<f64>;
@group(0) @binding(5) var<storage, read> f: array<f64>;
@group(0) @binding(6) var<storage, read_write> b: array<f32>;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let record = record_of_lanes(group.x, thread);
    let count = open_segment(record);
    var norms = vec4<f64>();
    for (var i = thread % LANES; i < count; i += LANES) {
        let at = lines[4].x + i;
        let r = scalars.scale * (f[at] - row(i, x[at]).x);
        b[at] = f32(r);
        norms.x += r * r;
        norms.y = max(norms.y, abs(r));
        norms.z += r;
    }
    reduce_workgroup(group.x, thread, norms);
}
