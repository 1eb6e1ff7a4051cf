// Every kernel works through a table. It starts with the first address bound in each of the
// kernel's two address spaces, then where each record begins, then the records.
//
// A record is for a whole workgroup, or for a *team* of `LANES` threads in it: a run along x is too
// short in 3D to fill a workgroup. A team with nothing to do has a record of zeros.
//
// Ahead of this file the host declares `Real`, `Source`, `THREADS`, `LANES`, and the constants that
// `Variant` describes.

const TEAMS = THREADS / LANES;

@group(0) @binding(0) var<storage, read> tasks: array<u32>;

fn record_of(group: u32) -> u32 {
    return tasks[2u + group];
}

fn record_of_team(group: u32, thread: u32) -> u32 {
    return tasks[2u + TEAMS * group + thread / LANES];
}

// Word `word` of the table as an index into a binding of the first address space, or the second.
fn near(word: u32) -> u32 {
    return tasks[word] - tasks[0];
}

fn far(word: u32) -> u32 {
    return tasks[word] - tasks[1];
}
