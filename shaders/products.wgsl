// `x·b`, `x·Ax`, `p·Ax` and `x·x` over the stencil DoFs.

@group(0) @binding(4) var<storage, read> x: array<Real>;
@group(0) @binding(5) var<storage, read> b: array<Real>;
@group(0) @binding(6) var<storage, read> p: array<Real>;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let record = record_of_lanes(group.x, thread);
    let count = open_segment(record);
    var sums = vec4<f64>();
    for (var i = thread % LANES; i < count; i += LANES) {
        let at = lines[4].x + i;
        let centre = x[at];
        let product = row(i, centre).x;
        sums += vec4<f64>(vec4(centre, centre, p[at], centre)) * vec4<f64>(vec4(b[at], product, product, centre));
    }
    reduce_workgroup(group.x, thread, sums);
}
