// `sums += scale S terms` for a sparse `S`, such as the special rows of a transfer. A record is a
// count of rows and the offset of the first entry; each row's address and the end of its entries;
// and the entries. An entry is an address and a divisor, which is the sum of two `f32`.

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
            sum += Real(terms[secondary(entry)]) / divisor;
        }
        sums[primary(row)] += scalars.scale * sum;
    }
}
