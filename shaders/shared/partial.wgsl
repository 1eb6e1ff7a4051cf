// Reduces four numbers over a workgroup of 64 threads, in a tree of fixed shape, into the group's
// entry of `partials`. They are summed, except that with `MAXIMUM` the second is a maximum.

@group(0) @binding(9) var<storage, read_write> partials: array<f64>;

var<workgroup> of_thread: array<vec4<f64>, THREADS>;

fn combine(a: vec4<f64>, b: vec4<f64>) -> vec4<f64> {
    var both = a + b;
    if MAXIMUM {
        both.y = max(a.y, b.y);
    }
    return both;
}

// One level of the tree, which leaves `count` sums.
fn reduce_step(thread: u32, count: u32) {
    workgroupBarrier();
    if thread < count {
        let low = combine(of_thread[thread], of_thread[thread + count]);
        of_thread[thread] = combine(low, combine(of_thread[thread + 2u * count], of_thread[thread + 3u * count]));
    }
}

fn reduce_workgroup(group: u32, thread: u32, sums: vec4<f64>) {
    const_assert THREADS == 64u;
    of_thread[thread] = sums;
    reduce_step(thread, 16u);
    reduce_step(thread, 4u);
    reduce_step(thread, 1u);
    if thread == 0u {
        let total = of_thread[0];
        partials[4u * group] = total.x;
        partials[4u * group + 1u] = total.y;
        partials[4u * group + 2u] = total.z;
        partials[4u * group + 3u] = total.w;
    }
}
