// `f += rest`, with the sums of `f` and `|f|` before, and the sums of `|f|` and `f²` after. A
// record is a first address and a count.

@group(0) @binding(4) var<storage, read_write> f: array<f64>;
@group(0) @binding(5) var<storage, read> rest: array<f64>;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let record = record_of(group.x);
    let first = primary(record);
    let end = first + tasks[record + 1u];
    var sums = vec4<f64>();
    for (var at = first + thread; at < end; at += THREADS) {
        let source = f[at];
        let load = source + rest[at];
        f[at] = load;
        sums += vec4(source, abs(source), abs(load), load * load);
    }
    reduce_workgroup(group.x, thread, sums);
}
