// What `update` does, on a list of rows of the patch.

@group(0) @binding(4) var<storage, read> x: array<f64>;
@group(0) @binding(5) var<storage, read> f: array<f64>;
@group(0) @binding(6) var<storage, read_write> b: array<f32>;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let list = record_of(group.x);
    var norms = vec4<f64>();
    for (var i = thread; i < tasks[list]; i += THREADS) {
        let row = stored_row(list, i);
        let rest = scalars.scale * (f[row.at] - row.product);
        b[row.at] = f32(rest);
        norms.x += rest * rest;
        norms.y = max(norms.y, abs(rest));
        norms.z += rest;
    }
    commit(group.x, thread, norms);
}
