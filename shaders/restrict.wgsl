// `coarse = scale R fine`. A record is a count of coarse pairs, the first one's number along x, the
// addresses of their even and odd nodes, and a count of fine runs. Each run is its first pair, its
// length, the addresses of its even and odd nodes, and its weight in quarters.

@group(0) @binding(4) var<storage, read> fine: array<Source>;
@group(0) @binding(5) var<storage, read_write> coarse: array<Real>;

// A run's value at `index` from its start, or zero beyond either end.
fn value(address: u32, index: u32, length: u32) -> Real {
    if index < length {
        return Real(fine[address + index]);
    }
    return Real(0);
}

// A fine run's contribution to both nodes of coarse pair `pair`, in quarters.
fn contribution(run: u32, pair: u32) -> vec2<Real> {
    let index = select(pair, 2u * pair, HALVED) - tasks[run];
    let length = tasks[run + 1u];
    let even = primary(run + 2u);
    let odd = primary(run + 3u);
    let between = value(odd, index, length);
    var values = vec2(value(even, index, length), between);
    if HALVED {
        let sides = vec2(value(odd, index - 1u, length), value(odd, index + 1u, length));
        values = vec2(values.x, value(even, index + 1u, length)) + Real(0.5) * (sides + between);
    }
    return Real(tasks[run + 4u]) * values;
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let record = record_of_lanes(group.x, thread);
    let count = tasks[record];
    let first = tasks[record + 1u];
    let even = secondary(record + 2u);
    let odd = secondary(record + 3u);
    let end = record + 5u + 5u * tasks[record + 4u];
    for (var i = thread % LANES; i < count; i += LANES) {
        var sum = vec2<Real>();
        for (var run = record + 5u; run < end; run += 5u) {
            sum += contribution(run, first + i);
        }
        sum *= Real(0.25) * scalars.scale;
        coarse[even + i] = sum.x;
        coarse[odd + i] = sum.y;
    }
}
