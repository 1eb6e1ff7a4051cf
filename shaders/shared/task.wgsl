// Every kernel runs one workgroup a task. The table starts with the first address bound in each of
// the kernel's two address spaces, then where each task's record begins, then the records.
//
// Ahead of this file the host declares `Real`, `Source`, `DIM`, `VARYING`, `REACTION`, `HALVED`
// and `MAXIMUM`.

const THREADS = 64u;

@group(0) @binding(0) var<storage, read> tasks: array<u32>;

fn record_of(group: u32) -> u32 {
    return tasks[2u + group];
}

// Word `word` of the table as an index into a binding of the first address space, or the second.
fn near(word: u32) -> u32 {
    return tasks[word] - tasks[0];
}

fn far(word: u32) -> u32 {
    return tasks[word] - tasks[1];
}
