// Ends every compute pass, and counts those that ran. The record is the address of the count.

@group(0) @binding(4) var<storage, read_write> passes: array<u32>;

@compute @workgroup_size(1)
fn main(@builtin(workgroup_id) group: vec3<u32>) {
    passes[near(record_of(group.x))] += 1u;
}
