// `r = b - A x` at the stencil DoFs.

@group(0) @binding(4) var<storage, read> x: array<Real>;
@group(0) @binding(5) var<storage, read> b: array<Real>;
@group(0) @binding(6) var<storage, read_write> r: array<Real>;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let record = record_of_lanes(group.x, thread);
    let count = open_segment(record);
    for (var i = thread % LANES; i < count; i += LANES) {
        let at = lines[4].x + i;
        r[at] = b[at] - row(i, x[at]).x;
    }
}
