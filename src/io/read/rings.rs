//! How the vertices of an outline make up rings.

type Vertex = [f64; 2];

/// Ends that are this close, as a fraction of the ring's width, differ only by rounding.
const CLOSED: f64 = 1e-9;

/// The rings, if the vertices are a series of closed ones, and otherwise all as one.
pub(super) fn split(vertices: &[Vertex]) -> Vec<&[Vertex]> {
    let (mut rings, mut rest) = (Vec::new(), vertices);
    while let Some(count) = closed_length(rest) {
        let repeats = rest[count..].iter().take_while(|&&vertex| vertex == rest[count - 1]).count();
        rings.push(&rest[..count - 1]);
        rest = &rest[count + repeats..];
    }
    if rest.is_empty() && rings.len() > 1 { rings } else { vec![vertices] }
}

/// The number of vertices up to the first return to the start, with two or more between.
fn closed_length(vertices: &[Vertex]) -> Option<usize> {
    let (mut width, mut visited) = (0.0_f64, 0);
    for (index, &[last, vertex]) in vertices.array_windows().enumerate() {
        let gap = distance(vertex, vertices[0]);
        if visited >= 2 && gap <= CLOSED * width {
            return Some(index + 2);
        }
        (width, visited) = (width.max(gap), visited + usize::from(vertex != last));
    }
    None
}

fn distance(a: Vertex, b: Vertex) -> f64 {
    (a[0] - b[0]).hypot(a[1] - b[1])
}

fn bounds(vertices: &[Vertex]) -> [Vertex; 2] {
    let extreme = |pick: fn(f64, f64) -> f64| {
        vertices.iter().fold(vertices[0], |most, v| [pick(most[0], v[0]), pick(most[1], v[1])])
    };
    [extreme(f64::min), extreme(f64::max)]
}

/// Whether `blocks` of vertices look more like a ring each than like stretches of one ring.
pub(super) fn seem_apart(blocks: &[&[Vertex]]) -> bool {
    if blocks.len() < 2 || blocks.iter().any(|block| block.len() < 3) {
        return false;
    }
    let pairs = || blocks.iter().zip(blocks.iter().cycle().skip(1));
    let closing: f64 = blocks.iter().map(|block| distance(block[block.len() - 1], block[0])).sum();
    let joining: f64 = pairs().map(|(block, next)| distance(block[block.len() - 1], next[0])).sum();
    let holds = |[low, high]: [Vertex; 2], [min, max]: [Vertex; 2]| {
        (0..2).all(|axis| low[axis] < min[axis] && max[axis] < high[axis])
    };
    closing < joining || pairs().any(|(block, next)| holds(bounds(block), bounds(next)))
}

/// The ring of an aerofoil in Lednicer's layout: the numbers of points on its two sides, and then
/// each side from the nose to the tail. Where the layout is `expected`, the numbers may be missing.
pub(super) fn aerofoil(vertices: &[Vertex], expected: bool) -> Option<Vec<Vertex>> {
    let ring = |points: &[Vertex], turn: usize| {
        let (upper, lower) =
            points.split_at_checked(turn).filter(|(a, b)| a.len().min(b.len()) > 1)?;
        let chord = upper[turn - 1][0] - upper[0][0];
        let near = |a: Vertex, b: Vertex| distance(a, b) < 0.2 * chord;
        (near(upper[0], lower[0]) && near(upper[turn - 1], lower[lower.len() - 1]))
            .then(|| upper.iter().rev().chain(lower).copied().collect())
    };
    let longest_step_back = |points: &[Vertex]| {
        let back = |&i: &usize| points[i - 1][0] - points[i][0];
        (1..points.len()).max_by(|a, b| back(a).total_cmp(&back(b)))
    };
    let (&[m, n], points) = vertices.split_first()?;
    if [m, n].iter().all(|&count| count >= 2.0 && count.fract() == 0.0) {
        let turn = longest_step_back(points)?;
        // Counts in published files are sometimes wrong, but no point lies that far off.
        let [_, [right, top]] = bounds(points);
        if m + n == points.len() as f64 || (expected && m > right && n > top) {
            return ring(points, turn);
        }
    }
    ring(vertices, longest_step_back(vertices)?).filter(|_| expected)
}
