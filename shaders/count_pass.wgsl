// Ends every compute pass, so that the host can tell whether the device has dropped one.

@group(0) @binding(0) var<storage, read_write> passes: array<u32>;

@compute @workgroup_size(1)
fn main() {
    passes[0] += 1u;
}
