// Combines many partial sums into few. A record is the first partial sum and a count.

@group(0) @binding(4) var<storage, read> terms: array<f64>;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let record = record_of(group.x);
    let first = primary(record);
    let count = tasks[record + 1u];
    var sums = vec4<f64>();
    for (var i = thread; i < count; i += THREADS) {
        let at = 4u * (first + i);
        sums = combine(sums, vec4(terms[at], terms[at + 1u], terms[at + 2u], terms[at + 3u]));
    }
    reduce_workgroup(group.x, thread, sums);
}
