// Gauss-Seidel on rows of the patch. A record is a count of stages, and a list of rows for each.
// The rows of a stage are not coupled to each other, nor to any that another workgroup changes.

@group(0) @binding(4) var<storage, read_write> x: array<Real>;
@group(0) @binding(5) var<storage, read> b: array<Real>;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let record = record_of(group.x);
    var list = record + 1u;
    for (var stage = 0u; stage < tasks[record]; stage++) {
        let count = tasks[list];
        for (var i = thread; i < count; i += THREADS) {
            let row = stored_row(list, i);
            x[row.at] += row.inverse * (b[row.at] - row.product);
        }
        list += 1u + 2u * count;
        storageBarrier();
    }
}
