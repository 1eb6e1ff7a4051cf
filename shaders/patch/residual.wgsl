// `r = b - A x` on a list of rows of the patch.

@group(0) @binding(4) var<storage, read> x: array<Real>;
@group(0) @binding(5) var<storage, read> b: array<Real>;
@group(0) @binding(6) var<storage, read_write> r: array<Real>;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let list = record_of(group.x);
    for (var i = thread; i < tasks[list]; i += THREADS) {
        let row = stored_row(list, i);
        r[row.at] = b[row.at] - row.product;
    }
}
