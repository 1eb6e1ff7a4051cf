// Copies a caller's buffer of nodal values into a vector of the solver, or with `TO_CALLER` back. A
// record is a count, the first index in the vector and in the buffer, and the stride in the buffer.

@group(0) @binding(4) var<storage, read> given: array<Source>;
@group(0) @binding(5) var<storage, read_write> copy: array<Real>;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let record = record_of_lanes(group.x, thread);
    let first = vec2(primary(record + 1u), secondary(record + 2u));
    let steps = vec2(1u, tasks[record + 3u]);
    for (var i = thread % LANES; i < tasks[record]; i += LANES) {
        let at = first + i * steps;
        let ends = select(at.yx, at, TO_CALLER);
        copy[ends.y] = Real(given[ends.x]);
    }
}
