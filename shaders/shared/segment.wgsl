// A segment is the stencil DoFs of one colour in a run along x. Its record is its length and, for
// each grid line around it, the addresses of the node abreast of its first and the node left of
// that.

const SEGMENT_WORDS = select(7u, 19u, DIM == 3u);

// The open segment's addresses, by line `dy + 3 dz`. Its own line is number 4 in every dimension.
var<private> lines: array<vec2<u32>, 9>;

fn addresses(record: u32, line: u32) -> vec2<u32> {
    return vec2(primary(record + 1u + 2u * line), primary(record + 2u + 2u * line));
}

// Reads a segment's record, and returns its length.
fn open_segment(record: u32) -> u32 {
    if DIM == 2u {
        lines[3] = addresses(record, 0u);
        lines[4] = addresses(record, 1u);
        lines[5] = addresses(record, 2u);
    } else {
        lines = array(
            addresses(record, 0u), addresses(record, 1u), addresses(record, 2u),
            addresses(record, 3u), addresses(record, 4u), addresses(record, 5u),
            addresses(record, 6u), addresses(record, 7u), addresses(record, 8u),
        );
    }
    return tasks[record];
}
