// The outer residual `b = scale (f - A x)` and its norms, on a list of rows of the patch.

@group(0) @binding(4) var<storage, read> x: array<f64>;
@group(0) @binding(5) var<storage, read> f: array<f64>;
@group(0) @binding(6) var<storage, read_write> b: array<f32>;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let list = record_of(group.x);
    var norms = vec4<f64>();
    for (var i = thread; i < tasks[list]; i += THREADS) {
        let row = stored_row(list, i);
        let r = scalars.scale * (f[row.at] - row.product);
        b[row.at] = f32(r);
        norms.x += r * r;
        norms.y = max(norms.y, abs(r));
        norms.z += r;
    }
    reduce_workgroup(group.x, thread, norms);
}
