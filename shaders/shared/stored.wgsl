// The stored rows of a patch, on compact vectors. The kernel declares `x`.
//
// A *list* of rows is a count, and for each row where it begins in `rows` and its count of triples.

// A row's couplings to three unknowns with consecutive numbers, from `column` on. Before its triples,
// a row has one with its sum, one over its diagonal, 0 if it is a sliver's or else 1, and its number.
struct Triple {
    first: Real,
    second: Real,
    third: Real,
    column: u32,
}

@group(0) @binding(2) var<storage, read> rows: array<Triple>;

struct Applied {
    // Where the row's own unknown is.
    at: u32,
    // `A x` there.
    product: Real,
    inverse: Real,
}

// Row `i` of a list.
fn stored_row(list: u32, i: u32) -> Applied {
    let start = far(list + 1u + 2u * i);
    let last = start + tasks[list + 2u + 2u * i];
    let head = rows[start];
    let at = head.column - tasks[0];
    let own = head.third * x[at];
    var sums = vec3<Real>();
    for (var number = start + 1u; number <= last; number++) {
        let triple = rows[number];
        let column = triple.column - tasks[0];
        sums += vec3(triple.first, triple.second, triple.third) * (vec3(x[column], x[column + 1u], x[column + 2u]) - own);
    }
    return Applied(at, head.first * own + ((sums.x + sums.z) + sums.y), head.second);
}
