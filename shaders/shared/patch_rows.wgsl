// The sparse rows of a patch, applied to compact vectors. The kernel declares `x`.
//
// A list of rows is a count, and for each row its start in `rows` and its number of triples.

// A row's entries in three consecutive columns, from `column` on. Each row starts with a header of
// this type: its row sum, one over its diagonal, a flag, and its own column. The flag is 1 to apply
// the row as `row_sum x_i + Σ a_ij (x_j - x_i)`, and 0 for `Σ a_ij x_j`, which a sliver needs.
struct Triple {
    first: Real,
    second: Real,
    third: Real,
    column: u32,
}

@group(0) @binding(2) var<storage, read> rows: array<Triple>;

struct Applied {
    // The index of the row's own DoF.
    at: u32,
    // `A x` there, and one over the diagonal.
    product: Real,
    inverse: Real,
}

// Applies row `i` of a list to `x`.
fn stored_row(list: u32, i: u32) -> Applied {
    let start = secondary(list + 1u + 2u * i);
    let last = start + tasks[list + 2u + 2u * i];
    let head = rows[start];
    let at = head.column - tasks[0];
    let centre = head.third * x[at];
    var sums = vec3<Real>();
    for (var number = start + 1u; number <= last; number++) {
        let triple = rows[number];
        let column = triple.column - tasks[0];
        sums += vec3(triple.first, triple.second, triple.third) * (vec3(x[column], x[column + 1u], x[column + 2u]) - centre);
    }
    return Applied(at, head.first * centre + ((sums.x + sums.z) + sums.y), head.second);
}
