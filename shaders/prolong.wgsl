// `fine += P coarse`, or with `OUT_OF_PLACE`, `fine = before + P coarse`. A record is a count of
// pairs of fine nodes, the addresses of their even and odd nodes, the parity of their first parent,
// a count of parent lines, and for each line the addresses of its even and odd nodes.

@group(0) @binding(4) var<storage, read_write> fine: array<Real>;
@group(0) @binding(5) var<storage, read> coarse: array<Real>;
@group(0) @binding(6) var<storage, read> before: array<Real>;

fn add(at: u32, term: Real) {
    if OUT_OF_PLACE {
        fine[at] = before[at] + term;
    } else {
        fine[at] += term;
    }
}

// Coarse nodes `node` and `node + 1` of one line.
fn neighbours(line: vec2<u32>, node: u32) -> vec2<Real> {
    let odd = (node & 1u) == 1u;
    return vec2(coarse[select(line.x, line.y, odd) + node / 2u], coarse[select(line.y, line.x + 1u, odd) + node / 2u]);
}

fn parent(record: u32, number: u32) -> vec2<u32> {
    return vec2(secondary(record + 5u + 2u * number), secondary(record + 6u + 2u * number));
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let record = record_of_lanes(group.x, thread);
    let count = tasks[record];
    let even = primary(record + 1u);
    let odd = primary(record + 2u);
    let phase = tasks[record + 3u];
    let parents = max(tasks[record + 4u], 1u);
    // A line with fewer parents repeats them, which leaves their mean as it is.
    let lines = array(parent(record, 0u), parent(record, 1u % parents), parent(record, 2u % parents), parent(record, 3u % parents));
    for (var i = thread % LANES; i < count; i += LANES) {
        let node = select(2u * i, phase + i, HALVED);
        var values = Real(0.5) * (neighbours(lines[0], node) + neighbours(lines[1], node));
        if DIM == 3u {
            values = Real(0.5) * values + Real(0.25) * (neighbours(lines[2], node) + neighbours(lines[3], node));
        }
        add(even + i, values.x);
        add(odd + i, select(values.y, Real(0.5) * (values.x + values.y), HALVED));
    }
}
