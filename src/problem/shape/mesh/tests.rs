//! Meshes, sound and flawed, against the shapes that they stand for.

use std::f64::consts::TAU;

use proptest::prelude::*;

use crate::grid::{Grid, Point};
use crate::problem::shape::facet::{Triangle, centre};
use crate::problem::shape::winding::Winding;
use crate::problem::space;
use crate::problem::testing::{
    assert_same, block, cube, flipped, nodes, seeded, sphere, value, warnings,
};
use crate::problem::{Field, Shape};

/// A ball in the middle of the unit cube.
fn ball(radius: f64) -> Shape {
    Shape::ball([0.5; 3], radius).unwrap()
}

#[test]
fn a_cube_on_grid_planes_is_exact_however_it_is_wound_or_rounded() {
    for (min, max) in [([0.1, 0.2, 0.3], [0.7, 0.8, 0.9]), ([0.0; 3], [1.0; 3])] {
        let exact = block(min, max);
        let single = exact.iter().map(|t| t.map(|p| p.map(|x| f64::from(x as f32)))).collect();
        let mixed = [flipped(exact[..5].to_vec()), exact[5..].to_vec()].concat();
        for triangles in [flipped(exact.clone()), single, mixed, exact] {
            let expected = Shape::cuboid(min, max).unwrap();
            assert_same(Shape::mesh(&triangles).unwrap(), expected, &cube(10), 1e-7);
        }
    }
}

#[test]
fn a_faceted_sphere_gives_the_distance_to_the_sphere() {
    let mesh = Shape::mesh(&sphere([0.5; 3], 0.41, 48)).unwrap();
    assert_same(mesh, ball(0.41), &cube(16), 5e-4);
}

#[test]
fn bodies_that_touch_or_overlap_are_one_solid() {
    let (min, max) = ([0.125; 3], [0.875; 3]);
    let expected = || Shape::cuboid(min, max).unwrap();
    for axis in 0..3 {
        for (end, start) in [(0.5, 0.5), (0.5, 0.500_000_06), (0.625, 0.375), (0.875, 0.125)] {
            let (mut first_max, mut second_min) = (max, min);
            (first_max[axis], second_min[axis]) = (end, start);
            let both = [block(min, first_max), flipped(block(second_min, max))].concat();
            assert_same(Shape::mesh(&both).unwrap(), expected(), &cube(16), 1e-12);
        }
    }
}

#[test]
fn touching_bodies_may_be_tilted_rounded_and_shuffled() {
    let turn = |[x, y, z]: Point| [0.6 * x - 0.8 * y, 0.8 * x + 0.6 * y, z];
    let tilt = |p: Point| {
        let [x, y, z] = turn(p);
        turn([z, x, y]).map(|x| f64::from((x + 0.5) as f32))
    };
    let tilted = |triangles: &[Triangle]| triangles.iter().map(|t| t.map(tilt)).collect::<Vec<_>>();
    let (min, max) = ([-0.27, -0.23, -0.21], [0.27, 0.23, 0.21]);
    let halves = [block(min, [0.0, max[1], max[2]]), block([0.0, min[1], min[2]], max)].concat();
    let whole = Shape::mesh(&tilted(&block(min, max))).unwrap();
    for stride in [1, 5, 7, 11, 13] {
        let shuffled: Vec<_> = (0..24).map(|n| halves[n * stride % 24]).collect();
        assert_same(Shape::mesh(&tilted(&shuffled)).unwrap(), whole.clone(), &cube(8), 1e-6);
    }
}

#[test]
fn the_distance_inside_two_bodies_is_that_to_their_crease() {
    let arms = [block([0.0; 3], [1.0, 0.5, 1.0]), block([0.0; 3], [0.5, 1.0, 1.0])].concat();
    let depth = value(&Shape::mesh(&arms).unwrap().into(), &cube(8), [0.47, 0.46, 0.5]);
    assert!((depth + 0.05).abs() < 1e-12, "{depth}");
}

#[test]
fn an_inner_shell_is_a_cavity_only_if_wound_against_the_outer() {
    let (outer, inner) = (block([0.0; 3], [1.0; 3]), sphere([0.5; 3], 0.21, 32));
    let solid = || Shape::cuboid([0.0; 3], [1.0; 3]).unwrap();
    let hollow = [outer.clone(), flipped(inner.clone())].concat();
    for triangles in [flipped(hollow.clone()), hollow] {
        let expected = solid().difference(ball(0.21));
        assert_same(Shape::mesh(&triangles).unwrap(), expected, &cube(12), 1e-3);
    }
    let filled = Shape::mesh(&[outer, inner].concat()).unwrap();
    assert!(warnings(filled.clone(), &cube(12)).contains("wound the same way"));
    assert_same(filled, solid(), &cube(12), 1e-12);
}

#[test]
fn near_misses_and_repeats_are_no_holes() {
    let (min, max) = ([0.25; 3], [0.75; 3]);
    let whole = block(min, max);
    let [a, b, c] = whole[0];
    let middle = space::step(a, 0.5, space::sub(b, a));
    let junction = [&[[a, middle, c], [middle, b, c]], &whole[1..]].concat();
    let degenerate =
        [&[[a, a, b], [a, middle, b], [[0.1; 3], [0.2; 3], [0.3; 3]]], &whole[..]].concat();
    let repeated = [&whole[..], &whole[3..4]].concat();
    let mut jittered = whole.clone();
    for (x, n) in jittered.as_flattened_mut().as_flattened_mut().iter_mut().zip(0..) {
        *x += 5e-8 * f64::from(n).sin();
    }
    for triangles in [junction, degenerate, repeated, jittered] {
        let expected = Shape::cuboid(min, max).unwrap();
        assert_same(Shape::mesh(&triangles).unwrap(), expected, &cube(8), 1e-7);
    }
}

#[test]
fn flat_holes_are_bridged_exactly_however_the_rest_is_wound() {
    let (min, max) = ([0.25; 3], [0.75; 3]);
    let whole = block(min, max);
    let mixed = [flipped(whole[1..5].to_vec()), whole[5..].to_vec()].concat();
    for triangles in [&whole[1..], &whole[2..], &whole[4..], &mixed] {
        let mesh = Shape::mesh(triangles).unwrap();
        assert!(warnings(mesh.clone(), &cube(8)).contains("holes were bridged"));
        assert_same(mesh, Shape::cuboid(min, max).unwrap(), &cube(8), 1e-12);
    }
}

#[test]
fn a_cavity_and_its_body_may_both_have_holes() {
    let holed = |radius| -> Vec<Triangle> {
        let numbered = sphere([0.5; 3], radius, 32).into_iter().zip(0..);
        numbered.filter(|(_, n)| n % 97 != 5).map(|(t, _)| t).collect()
    };
    let hollow = Shape::mesh(&[holed(0.43), flipped(holed(0.21))].concat()).unwrap();
    assert_same(hollow, ball(0.43).difference(ball(0.21)), &cube(12), 2e-3);
}

#[test]
fn loose_triangles_and_fins_are_left_out() {
    let (min, max) = ([0.25; 3], [0.75; 3]);
    let whole = block(min, max);
    let [a, b, _] = whole[0];
    let beside = [[0.875, 0.0, 0.0], [0.875, 1.0, 0.0], [0.875, 0.5, 1.0]];
    let within = [[0.5, 0.3, 0.3], [0.5, 0.7, 0.3], [0.5, 0.5, 0.7]];
    for stray in [beside, within, [a, b, [0.0, 0.0, 0.5]], [b, a, [0.5; 3]]] {
        for triangles in [[&[stray], &whole[..]].concat(), [&whole[..], &[stray]].concat()] {
            let mesh = Shape::mesh(&triangles).unwrap();
            assert!(warnings(mesh.clone(), &cube(8)).contains("left out: 1 in all"));
            assert_same(mesh.clone(), Shape::cuboid(min, max).unwrap(), &cube(8), 1e-12);
            assert!(nodes(&mesh.into(), &cube(8)).iter().all(|n| n.at[0] < 0.8 || n.value > 0.1));
        }
    }
}

#[test]
fn triangles_that_share_no_edge_still_enclose_a_ball() {
    let shrunk = |t: Triangle| t.map(|p| space::step(p, 0.02, space::sub(centre(&t), p)));
    let soup: Vec<_> = sphere([0.0; 3], 4.1, 24).into_iter().map(shrunk).collect();
    for triangles in [flipped(soup.clone()), soup] {
        let mesh =
            Shape::mesh(&triangles).unwrap().scale(0.1).unwrap().translate([0.5; 3]).unwrap();
        assert!(warnings(mesh.clone(), &cube(16)).contains("cracks were bridged"));
        assert_same(mesh, ball(0.41), &cube(16), 2e-3);
    }
}

#[test]
fn a_crack_is_no_wall_even_on_a_grid_plane() {
    let apart = |t: Triangle| t.map(|[x, y, z]| [x, y, z + 1e-4_f64.copysign(centre(&t)[2] - 0.5)]);
    let halves: Vec<_> = sphere([0.5; 3], 0.41, 32).into_iter().map(apart).collect();
    assert_same(Shape::mesh(&halves).unwrap(), ball(0.41), &cube(16), 1e-3);
}

#[test]
fn the_hierarchy_gives_the_winding_number_of_a_bowl() {
    let bowl = sphere([0.0; 3], 1.0, 64).into_iter().filter(|t| centre(t)[2] < 0.0);
    let winding = Winding::new(bowl);
    for z in [-3.0, -1.1, -0.9, -0.3, 0.0, 0.4, 2.0_f64] {
        // The bowl and the disk across it are closed together, and the disk's angle is known.
        let disk = 0.5 * (1.0 - z.abs() / z.hypot(1.0));
        let exact = f64::from(-1.0 < z && z < 0.0) + disk.copysign(z);
        let found = winding.at([0.0, 0.0, z]).0;
        assert!((found - exact).abs() < 0.03, "{found} for {exact}");
    }
}

#[test]
fn openings_outside_the_box_do_not_matter() {
    let grid = Grid::with_cells([0.0; 3], [0.05, 1.0, 1.0], [2, 16, 16]).unwrap();
    let corners = |low, high| ([-0.01, low, low], [0.06, high, high]);
    let tube = |(min, max)| block(min, max)[4..].to_vec();
    let long = |low, high| Shape::cuboid([-9.0, low, low], [9.0, high, high]).unwrap();
    let pipe = [tube(corners(0.125, 0.875)), flipped(tube(corners(0.375, 0.625)))].concat();
    let signs = |shape: Shape| -> Vec<bool> {
        nodes(&shape.into(), &grid).iter().map(|n| n.value < 0.0).collect()
    };
    assert_eq!(signs(Shape::mesh(&pipe[..8]).unwrap()), signs(long(0.125, 0.875)));
    let bored = long(0.125, 0.875).difference(long(0.375, 0.625));
    assert_eq!(signs(Shape::mesh(&pipe).unwrap()), signs(bored));
}

#[test]
fn a_sheet_has_an_inside_only_if_it_opens_outside_the_box() {
    let flat = Shape::mesh(&block([0.25; 3], [0.75; 3])[..2]).unwrap_err().to_string();
    assert!(flat.contains("open sheet"), "{flat}");
    let dish: Vec<_> =
        sphere([0.5, 0.5, 2.4], 2.0, 96).into_iter().filter(|t| centre(t)[2] < 1.2).collect();
    let dish = Shape::mesh(&dish).unwrap();
    assert!(warnings(dish.clone(), &cube(4)).contains("bridged"));
    let below = Grid::new([0.0; 3], [0.7; 3], 4).unwrap();
    assert_same(dish.clone(), Shape::ball([0.5, 0.5, 2.4], 2.0).unwrap(), &below, 1e-3);
    let lowered = Field::from(dish.translate([0.0, 0.0, -0.5]).unwrap());
    assert!(lowered.function.check(&cube(4)).unwrap_err().to_string().contains("open sheet"));
}

#[test]
fn a_shell_that_passes_through_itself_keeps_its_overlap() {
    // A square bar that winds round the z axis one and a quarter times.
    let corner = |i: usize, side: usize| {
        let (sin, cos) = (TAU * i as f64 / 64.0 + 0.1).sin_cos();
        let [radius, z] = [[0.2, 0.3], [0.4, 0.3], [0.4, 0.6], [0.2, 0.6]][side % 4];
        let radius = radius + 0.0004 * i as f64;
        [0.5 + radius * cos, 0.5 + radius * sin, z + 0.0015 * i as f64]
    };
    let quad = |[a, b, c, d]: [Point; 4]| [[a, b, c], [a, c, d]];
    let bar = |from: usize, to: usize| -> Vec<Triangle> {
        let wall =
            |i, s| quad([corner(i, s), corner(i + 1, s), corner(i + 1, s + 1), corner(i, s + 1)]);
        let walls = (from..to).flat_map(|i| (0..4).flat_map(move |side| wall(i, side)));
        let ends = [[0, 1, 2, 3].map(|s| corner(from, s)), [3, 2, 1, 0].map(|s| corner(to, s))];
        walls.chain(ends.into_iter().flat_map(quad)).collect()
    };
    let in_two = Shape::mesh(&[bar(0, 45), bar(35, 80)].concat()).unwrap();
    let whole = Shape::mesh(&bar(0, 80)).unwrap();
    assert!(value(&whole.clone().into(), &cube(16), [0.72, 0.72, 0.5]) < -0.05);
    assert_same(whole, in_two, &cube(16), 1e-9);
}

proptest! {
    #![proptest_config(seeded(48))]

    /// A node is inside a union of blocks exactly when the eight cells round it are.
    #[test]
    fn blocks_on_a_lattice_make_their_union(
        blocks in prop::collection::vec([(0..4_u8, 1..4_u8), (0..4, 1..4), (0..4, 1..4)], 1..6),
    ) {
        let corners = |b: &[(u8, u8); 3]| (b.map(|(at, _)| f64::from(at)), b.map(|(at, n)| f64::from(at + n)));
        let blocks: Vec<(Point, Point)> = blocks.iter().map(corners).collect();
        let triangles: Vec<_> = blocks.iter().flat_map(|&(min, max)| block(min, max)).collect();
        let covered = |p: Point| blocks.iter().any(|(min, max)| (0..3).all(|i| (min[i]..max[i]).contains(&p[i])));
        let grid = Grid::new([0.0; 3], [6.0; 3], 12).unwrap();
        for node in nodes(&Shape::mesh(&triangles).unwrap().into(), &grid) {
            let octant = |n: usize| [0, 1, 2].map(|i| node.at[i] + [-0.25, 0.25][n >> i & 1]);
            match (0..8).filter(|&n| covered(octant(n))).count() {
                0 => prop_assert!(node.value > 0.499, "{:?}", node.at),
                8 => prop_assert!(node.value < -0.499, "{:?}", node.at),
                _ => prop_assert!(node.value.abs() < 1e-12, "{:?}", node.at),
            }
        }
    }
}
