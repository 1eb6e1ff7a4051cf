// Combines four numbers over a workgroup, in a fixed order, into the slot that its record starts
// with. They are summed, except that with `MAXIMUM` the second is a maximum.

@group(0) @binding(9) var<storage, read_write> partials: array<f64>;

var<workgroup> of_thread: array<vec4<f64>, THREADS>;

fn combine(a: vec4<f64>, b: vec4<f64>) -> vec4<f64> {
    var both = a + b;
    if MAXIMUM {
        both.y = max(a.y, b.y);
    }
    return both;
}

fn commit(record: u32, thread: u32, sums: vec4<f64>) {
    of_thread[thread] = sums;
    workgroupBarrier();
    if thread == 0u {
        var total = sums;
        for (var other = 1u; other < THREADS; other++) {
            total = combine(total, of_thread[other]);
        }
        let slot = far(record);
        partials[slot] = total.x;
        partials[slot + 1u] = total.y;
        partials[slot + 2u] = total.z;
        partials[slot + 3u] = total.w;
    }
}
