// The inverse of `gather`, with the same records.

@group(0) @binding(4) var<storage, read_write> vector: array<Real>;
@group(0) @binding(5) var<storage, read> compact: array<Real>;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let record = record_of(group.x);
    for (var i = thread; i < tasks[record]; i += THREADS) {
        vector[primary(record + 1u + 2u * i)] = compact[secondary(record + 2u + 2u * i)];
    }
}
