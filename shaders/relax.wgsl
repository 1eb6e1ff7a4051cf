// Gauss-Seidel on the regular nodes of one colour. No two of them touch, so it works in place.

@group(0) @binding(4) var<storage, read_write> x: array<Real>;
@group(0) @binding(5) var<storage, read> b: array<Real>;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let record = record_of(group.x);
    let count = open_segment(record);
    for (var i = thread; i < count; i += THREADS) {
        let at = lines[4].x + i;
        let own = x[at];
        let product = row(i, own);
        x[at] = own + (b[at] - product.x) * product.y;
    }
}
