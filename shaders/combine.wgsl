// `sums += scale S terms` for a sparse `S`, such as the special rows of a transfer.
// A record is a count of rows; for each row its address and where its entries end, after where the
// first one's begin; and the entries, each an address and the number that its term is divided by,
// as the sum of two single-precision numbers.

@group(0) @binding(4) var<storage, read_write> sums: array<Real>;
@group(0) @binding(5) var<storage, read> terms: array<Source>;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let record = record_of(group.x);
    for (var i = thread; i < tasks[record]; i += THREADS) {
        let row = record + 2u + 2u * i;
        let end = record + tasks[row + 1u];
        var sum = Real(0);
        for (var entry = record + tasks[row - 1u]; entry < end; entry += 3u) {
            let divisor = Real(bitcast<f32>(tasks[entry + 1u])) + Real(bitcast<f32>(tasks[entry + 2u]));
            sum += Real(terms[far(entry)]) / divisor;
        }
        sums[near(row)] += scalars.scale * sum;
    }
}
