// Copies between a vector of the solver and a caller's buffer of nodes: into the vector, or with
// `OUTWARD` out of it. A record is a count, the first address in each, and the step in the buffer.

@group(0) @binding(4) var<storage, read> given: array<Source>;
@group(0) @binding(5) var<storage, read_write> copy: array<Real>;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let record = record_of_team(group.x, thread);
    let first = vec2(near(record + 1u), far(record + 2u));
    let steps = vec2(1u, tasks[record + 3u]);
    for (var i = thread % LANES; i < tasks[record]; i += LANES) {
        let at = first + i * steps;
        let ends = select(at.yx, at, OUTWARD);
        copy[ends.y] = Real(given[ends.x]);
    }
}
