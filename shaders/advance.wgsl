// `p = x + beta p` and `u += step p`. With `beta = 0`, what `p` held does not matter.
// A record is a first address and a count.

@group(0) @binding(4) var<storage, read> x: array<f32>;
@group(0) @binding(5) var<storage, read_write> p: array<f32>;
@group(0) @binding(6) var<storage, read_write> u: array<f64>;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let record = record_of(group.x);
    let first = primary(record);
    let end = first + tasks[record + 1u];
    let beta = f32(scalars.beta);
    for (var at = first + thread; at < end; at += THREADS) {
        var direction = x[at];
        if beta != 0.0 {
            direction += beta * p[at];
        }
        p[at] = direction;
        u[at] += scalars.step * f64(direction);
    }
}
