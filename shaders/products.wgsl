// `x·b`, `x·Ax`, `p·Ax` and `x·x` over the regular nodes.

@group(0) @binding(4) var<storage, read> x: array<Real>;
@group(0) @binding(5) var<storage, read> b: array<Real>;
@group(0) @binding(6) var<storage, read> p: array<Real>;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let record = record_of_team(group.x, thread);
    let count = open_segment(record);
    var sums = vec4<f64>();
    for (var i = thread % LANES; i < count; i += LANES) {
        let at = lines[4].x + i;
        let own = x[at];
        let product = row(i, own).x;
        sums += vec4<f64>(vec4(own, own, p[at], own)) * vec4<f64>(vec4(b[at], product, product, own));
    }
    commit(group.x, thread, sums);
}
