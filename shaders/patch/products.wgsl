// `x·b`, `x·Ax`, `p·Ax` and `x·x` over a list of rows of the patch.

@group(0) @binding(4) var<storage, read> x: array<Real>;
@group(0) @binding(5) var<storage, read> b: array<Real>;
@group(0) @binding(6) var<storage, read> p: array<Real>;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let list = record_of(group.x);
    var sums = vec4<f64>();
    for (var i = thread; i < tasks[list]; i += THREADS) {
        let row = stored_row(list, i);
        let centre = x[row.at];
        sums += vec4<f64>(vec4(centre, centre, p[row.at], centre)) * vec4<f64>(vec4(b[row.at], row.product, row.product, centre));
    }
    reduce_workgroup(group.x, thread, sums);
}
