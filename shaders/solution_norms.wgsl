// The sums of squares of `scale u`, of its second differences and of `x`, over the stencil DoFs.

@group(0) @binding(4) var<storage, read> u: array<f64>;
@group(0) @binding(5) var<storage, read> x: array<f32>;

fn squared_curvature(before: u32, centre: f64, after: u32) -> f64 {
    let curvature = scalars.scale * ((u[before] - centre) + (u[after] - centre));
    return curvature * curvature;
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let record = record_of_lanes(group.x, thread);
    let count = open_segment(record);
    var sums = vec4<f64>();
    for (var i = thread % LANES; i < count; i += LANES) {
        let centre = u[lines[4].x + i];
        sums.x += (scalars.scale * centre) * (scalars.scale * centre);
        let correction = f64(x[lines[4].x + i]);
        sums.z += correction * correction;
        sums.y += squared_curvature(lines[4].y + i, centre, lines[4].y + i + 1u);
        sums.y += squared_curvature(lines[3].x + i, centre, lines[5].x + i);
        if DIM == 3u {
            sums.y += squared_curvature(lines[1].x + i, centre, lines[7].x + i);
        }
    }
    reduce_workgroup(group.x, thread, sums);
}
