// Gauss-Seidel on the stencil DoFs of two colours, from `x` into `next`.
//
// The two colours lie in the same planes and are diagonal neighbours there. A workgroup takes a
// tile of a plane. It relaxes the first colour on the tile and a halo of one node, into workgroup
// memory, and then the second colour from that. No tile changes `x`, so none has to wait for
// another.
//
// `PASS` numbers the pairs of colours in a sweep: the red ones, then the black ones.
//
// A record is the count of segments of each colour, and then the segments, each after a header
// word. The header's low half is an index into `tile`: that of the first node, or for the second
// colour that of the node below and left of it. Its two high bytes bound the nodes outside the
// halo.

@group(0) @binding(4) var<storage, read> x: array<Real>;
@group(0) @binding(5) var<storage, read> b: array<Real>;
@group(0) @binding(6) var<storage, read_write> next: array<Real>;

// The first colour's values, line by line.
var<workgroup> tile: array<Real, TILE_LINES * PITCH>;

var<private> place: u32;
var<private> is_second: bool;

// A neighbour that is not in `tile`. It is `alike` if it and the node are both red, or both black.
// It is read from `next` if an earlier pass has relaxed it.
fn value(at: u32, alike: bool) -> Real {
    if select(PASS >= DIM - 1u, DIM == 3u && PASS % 2u == 1u, alike) {
        return next[at];
    }
    return x[at];
}

fn middle(line: u32, i: u32) -> Real {
    if line == 4u {
        return x[lines[4].x + i];
    }
    return value(lines[line].x + i, line % 2u == 0u);
}

fn sides(line: u32, i: u32) -> vec2<Real> {
    let at = lines[line].y + i;
    if line != 3u && line != 5u {
        return vec2(value(at, line % 2u == 1u), value(at + 1u, line % 2u == 1u));
    } else if is_second {
        let left = place + select(0u, PITCH, line == 5u) + i;
        return vec2(tile[left], tile[left + 1u]);
    }
    return vec2(x[at], x[at + 1u]);
}

// Opens segment `number` of a tile, and returns its length and the bounds of its own nodes.
fn open(record: u32, number: u32) -> vec3<u32> {
    let word = record + 2u + number * (SEGMENT_WORDS + 1u);
    let packed = tasks[word];
    place = packed & 0xffffu;
    return vec3(open_segment(word + 1u), (packed >> 16u) & 0xffu, packed >> 24u);
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let record = record_of(group.x);
    let firsts = tasks[record];
    let all = firsts + tasks[record + 1u];
    // Preload `tile`, since the second colour may read patch DoFs, which are not relaxed here.
    for (var number = firsts + thread / LANES; number < all; number += LANE_GROUPS) {
        let count = open(record, number).x;
        for (var i = thread % LANES; i <= count; i += LANES) {
            tile[place + i] = x[lines[3].y + i];
            tile[place + PITCH + i] = x[lines[5].y + i];
        }
    }
    for (var colour = 0u; colour < 2u; colour++) {
        workgroupBarrier();
        is_second = colour == 1u;
        let end = select(firsts, all, is_second);
        for (var number = colour * firsts + thread / LANES; number < end; number += LANE_GROUPS) {
            let bounds = open(record, number);
            for (var i = thread % LANES; i < bounds.x; i += LANES) {
                let at = lines[4].x + i;
                let centre = x[at];
                let product = row(i, centre);
                let relaxed = centre + (b[at] - product.x) * product.y;
                if !is_second {
                    tile[place + i] = relaxed;
                }
                if bounds.y <= i && i < bounds.z {
                    next[at] = relaxed;
                }
            }
        }
    }
}
