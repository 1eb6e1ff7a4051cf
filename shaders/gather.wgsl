// Copies scattered values from one vector to another, usually a compact one. A record is a count,
// and that many pairs of an index into `vector` and an index into `compact`.

@group(0) @binding(4) var<storage, read> vector: array<Real>;
@group(0) @binding(5) var<storage, read_write> compact: array<Real>;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let record = record_of(group.x);
    for (var i = thread; i < tasks[record]; i += THREADS) {
        compact[secondary(record + 2u + 2u * i)] = vector[primary(record + 1u + 2u * i)];
    }
}
