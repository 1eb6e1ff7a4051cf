// Gauss-Seidel on the regular nodes of two colours, from `x` into `next`.
//
// The two colours lie in the same planes and are diagonal neighbours there. A workgroup takes a tile
// of a plane. It relaxes the first colour on the tile and on a ring around it, into workgroup memory,
// and then the second colour from that. No tile changes `x`, so none has to wait for another.
//
// `PASS` numbers the pairs of colours in a sweep: the red ones, then the black ones.
//
// A record is the count of segments of each colour, and then the segments, each after one more word.
// Its low half is a place in `held`: that of the first node, or in the second colour that of the node
// below and left of it. Its two high bytes bound the nodes that are the tile's own.

@group(0) @binding(4) var<storage, read> x: array<Real>;
@group(0) @binding(5) var<storage, read> b: array<Real>;
@group(0) @binding(6) var<storage, read_write> next: array<Real>;

// The first colour's values, line by line.
var<workgroup> held: array<Real, HELD_LINES * PITCH>;

var<private> place: u32;
var<private> is_second: bool;

// A neighbour that the tile does not hold. It is `alike` if both it and the node are red, or both
// black. Those that an earlier pass has relaxed are in `next`.
fn value(at: u32, alike: bool) -> Real {
    if select(PASS >= DIM - 1u, DIM == 3u && PASS % 2u == 1u, alike) {
        return next[at];
    }
    return x[at];
}

fn level(line: u32, i: u32) -> Real {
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
        return vec2(held[left], held[left + 1u]);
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
    // What the second colour reads may be a node of the patch, which keeps its value.
    for (var number = firsts + thread / LANES; number < all; number += TEAMS) {
        let count = open(record, number).x;
        for (var i = thread % LANES; i <= count; i += LANES) {
            held[place + i] = x[lines[3].y + i];
            held[place + PITCH + i] = x[lines[5].y + i];
        }
    }
    for (var colour = 0u; colour < 2u; colour++) {
        workgroupBarrier();
        is_second = colour == 1u;
        let end = select(firsts, all, is_second);
        for (var number = colour * firsts + thread / LANES; number < end; number += TEAMS) {
            let bounds = open(record, number);
            for (var i = thread % LANES; i < bounds.x; i += LANES) {
                let at = lines[4].x + i;
                let own = x[at];
                let product = row(i, own);
                let relaxed = own + (b[at] - product.x) * product.y;
                if !is_second {
                    held[place + i] = relaxed;
                }
                if bounds.y <= i && i < bounds.z {
                    next[at] = relaxed;
                }
            }
        }
    }
}
