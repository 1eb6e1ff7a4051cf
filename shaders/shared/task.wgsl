// Every kernel works through a table of tasks. The table holds the start of the bound window in the
// primary and in the secondary index space, then the offset of each task's record, then the
// records.
//
// A task is for a whole workgroup, or for a group of `LANES` threads in it, since a run along x is
// too short in 3D to fill a workgroup. An idle lane group gets a record of zeros.
//
// Ahead of this file, `kernel.rs` declares the types `Real` and `Source`, and the constants.

const LANE_GROUPS = THREADS / LANES;

@group(0) @binding(0) var<storage, read> tasks: array<u32>;

fn record_of(group: u32) -> u32 {
    return tasks[2u + group];
}

fn record_of_lanes(group: u32, thread: u32) -> u32 {
    return tasks[2u + LANE_GROUPS * group + thread / LANES];
}

// Converts the address in `tasks[word]` to an index into a binding of the primary space.
fn primary(word: u32) -> u32 {
    return tasks[word] - tasks[0];
}

fn secondary(word: u32) -> u32 {
    return tasks[word] - tasks[1];
}
