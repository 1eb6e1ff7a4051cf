// The sums of squares of `scale u`, of its second differences and of `x`, over the regular nodes.

@group(0) @binding(4) var<storage, read> u: array<f64>;
@group(0) @binding(5) var<storage, read> x: array<f32>;

fn squared_bend(before: u32, own: f64, after: u32) -> f64 {
    let bend = scalars.scale * ((u[before] - own) + (u[after] - own));
    return bend * bend;
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let record = record_of_team(group.x, thread);
    let count = open_segment(record);
    var sums = vec4<f64>();
    for (var i = thread % LANES; i < count; i += LANES) {
        let own = u[lines[4].x + i];
        sums.x += (scalars.scale * own) * (scalars.scale * own);
        let correction = f64(x[lines[4].x + i]);
        sums.z += correction * correction;
        sums.y += squared_bend(lines[4].y + i, own, lines[4].y + i + 1u);
        sums.y += squared_bend(lines[3].x + i, own, lines[5].x + i);
        if DIM == 3u {
            sums.y += squared_bend(lines[1].x + i, own, lines[7].x + i);
        }
    }
    commit(group.x, thread, sums);
}
