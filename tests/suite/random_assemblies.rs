//! Random assemblies with known answers: a solution that is linear in each material, and volumes
//! and areas by arithmetic. Half of them use round numbers, so that their surfaces coincide with the
//! grid; in all, surfaces coincide with each other, or miss by 1e-9 of the box.
//!
//! `GHOSTMG_CASES=5000` tries more. A failure prints its problem file.

use std::f64::consts::{PI, TAU};
use std::fmt::Write;

use ghostmg::{ProblemFile, Report, Solver};
use tempfile::TempDir;

use crate::support::{Random, cpu, with_tolerance};

const AXES: [&str; 3] = ["X", "Y", "Z"];

/// The corners of a box, as fractions of the grid's.
type Cuboid = [[f64; 2]; 3];

/// A problem as it is written. Its formulas use `X`, `Y` and `Z`, which run from 0 to 1.
struct Draft {
    random: Random,
    is_round: bool,
    dim: usize,
    size: f64,
    is_revolved: bool,
    periodic: [bool; 3],
    domain: String,
    tables: String,
    /// For its meshes.
    folder: TempDir,
}

/// What the report must say: a name, how to find the figure, its value, and a relative bound.
type Expected = Vec<(String, Box<dyn Fn(&Report) -> f64>, f64, f64)>;

impl Draft {
    fn new(seed: u64) -> Self {
        let mut random = Random(seed);
        let dim = random.pick(&[2, 2, 3]);
        let (is_revolved, size) = (dim == 2 && random.chance(0.3), random.pick(&[1.0, 1e-3, 40.0]));
        // The solution always varies along y.
        let periodic =
            [0, 1, 2].map(|axis| axis != 1 && axis < dim && !is_revolved && random.chance(0.25));
        let (domain, tables, folder) = (String::new(), String::new(), TempDir::new().unwrap());
        Self {
            random,
            is_round: seed.is_multiple_of(2),
            dim,
            size,
            is_revolved,
            periodic,
            domain,
            tables,
            folder,
        }
    }

    /// A coordinate: a multiple of 0.05 if the case is round.
    fn number(&mut self, low: f64, high: f64) -> f64 {
        let number = self.random.between(low, high);
        if self.is_round { (20.0 * number).round() / 20.0 } else { number }
    }

    fn nudged(&mut self, number: f64) -> f64 {
        number + self.random.pick(&[0.0, 0.0, 0.0, 0.0, 1e-9, -1e-9])
    }

    /// The region where `distance` is between two levels, in one of several words for it. Only a
    /// formula that `is_linear` in it has an exact surface where it is the only one in a cell.
    fn between(&mut self, distance: &str, levels: [f64; 2], is_linear: bool) -> String {
        let [low, high] = levels.map(|level| self.nudged(level));
        match self.random.pick(&[0, 1, 2, 3][..if is_linear { 3 } else { 4 }]) {
            0 => format!("max({low} - {distance}, {distance} - {high})"),
            1 => format!("abs({distance} - {}) - {}", low.midpoint(high), 0.5 * (high - low)),
            2 => format!("-min(3 * ({distance} - {low}), ({high} - {distance}) / 2)"),
            _ => format!("-min(3 * ({distance} - {low}), exp({high}) - exp({distance}))"),
        }
    }

    /// A box as a formula, a polygon or a mesh; or else all that is outside it.
    fn cuboid(&mut self, cuboid: Cuboid, is_hole: bool) -> String {
        let sign = if is_hole { "-" } else { "" };
        if self.random.chance(0.6) {
            let slabs = Vec::from_iter(
                (0..self.dim).map(|axis| self.between(AXES[axis], cuboid[axis], true)),
            );
            return format!("\"{sign}max({})\"", slabs.join(", "));
        }
        let [x, y, z] = cuboid.map(|ends| ends.map(|end| self.nudged(end)));
        let keys = format!("scale = {:?}, invert = {is_hole}", self.size);
        if self.dim == 2 {
            return format!(
                "{{ polygon = {:?}, {keys} }}",
                [[x[0], y[0]], [x[1], y[0]], [x[1], y[1]], [x[0], y[1]]]
            );
        }
        let corners = (0..8).map(|c| format!("v {} {} {}\n", x[c & 1], y[c >> 1 & 1], z[c >> 2]));
        let faces = "f 1 5 7 3\nf 2 4 8 6\nf 1 2 6 5\nf 3 7 8 4\nf 1 3 4 2\nf 5 6 8 7\n";
        let path =
            self.folder.path().join(format!("{}.obj", self.tables.len() + self.domain.len()));
        std::fs::write(&path, corners.collect::<String>() + faces).unwrap();
        format!("{{ file = {path:?}, {keys} }}")
    }

    /// The distance from a point near the middle of the box, or of its axis.
    fn radius(&mut self) -> String {
        let centre = [0, 1, 2]
            .map(|axis| if axis == 0 && self.is_revolved { 0.0 } else { self.number(0.45, 0.55) });
        let offsets = (0..self.dim).map(|axis| format!("{} - {}", AXES[axis], centre[axis]));
        format!("hypot({})", Vec::from_iter(offsets).join(", "))
    }

    fn material(&mut self, name: &str, region: &str, diffusion: f64) {
        let table = format!("name = \"{name}\"\nregion = {region}\ndiffusion = {diffusion:?}");
        writeln!(self.tables, "[[material]]\n{table}").unwrap();
    }

    /// Adds a condition of one of the `kinds` that `exact` meets; its flux density is `flux`.
    fn condition(&mut self, place: &str, kinds: &[&str], flux: &str) {
        let beta = self.random.pick(&[1.0, 30.0, 1e6]) / self.size;
        let data = match self.random.pick(kinds) {
            "neumann" => format!("neumann = \"{flux}\""),
            "robin" => {
                format!("robin = {{ coefficient = {beta:?}, value = \"{flux} + {beta} * U\" }}")
            }
            _ => "dirichlet = \"U\"".into(),
        };
        writeln!(self.tables, "[[boundary]]\n{place}\n{data}").unwrap();
    }

    /// Sets conditions for a linear solution with a diffusion of 1, and returns that.
    fn linear(&mut self) -> String {
        let is_level = |axis: usize| self.periodic[axis] || axis == 0 && self.is_revolved;
        let slopes = Vec::from_iter(
            (0..self.dim).map(|axis| if is_level(axis) { 0.0 } else { [0.7, 1.0, -0.4][axis] }),
        );
        let sum = |names: [&str; 3]| {
            Vec::from_iter(
                slopes.iter().zip(names).map(|(slope, name)| format!("{slope} * {name}")),
            )
            .join(" + ")
        };
        let flux = format!("({}) / {}", sum(["nx", "ny", "nz"]), self.size);
        // Every body has a side that faces down, and so holds its constant.
        let border = self.number(0.2, 0.8);
        self.condition(
            &format!("where = \"Y > {border} and ny > -0.5\""),
            &["neumann", "robin", "dirichlet"],
            &flux,
        );
        self.condition("", &["robin", "dirichlet"], &flux);
        format!("1 + {}", sum(AXES))
    }

    /// The measure of a box, or of a face if it has no extent along one axis.
    fn measure(&self, cuboid: Cuboid) -> f64 {
        let sides = cuboid[..self.dim]
            .iter()
            .filter(|ends| ends[1] > ends[0])
            .map(|[a, b]| self.size * (b - a));
        sides.product::<f64>()
            * if self.is_revolved { PI * self.size * (cuboid[0][0] + cuboid[0][1]) } else { 1.0 }
    }

    /// Layers across y, each with its own diffusion and perhaps a contact resistance. Parts of the
    /// same diffusion are set into them, and a hole or a floating sheet is cut out.
    fn layers(&mut self) -> (String, Expected) {
        let (mut levels, mut exact) = (vec![-0.5, self.number(0.1, 0.3)], String::from("0"));
        for _ in 0..self.random.pick(&[0, 1, 2, 4]) {
            let thickness = if self.random.chance(0.4) {
                self.random.pick(&[1e-4, 1e-3, 5e-3])
            } else {
                self.number(0.05, 0.15)
            };
            levels.push(levels[levels.len() - 1] + thickness);
        }
        levels.push(1.5);
        let (has_contact, mut resistance) = (self.random.chance(0.4), 0.0);
        for (number, &[low, high]) in levels.array_windows().enumerate() {
            let (name, diffusion) =
                (format!("layer {number}"), 10f64.powf(self.random.between(-2.0, 2.0)));
            let slab = if self.random.chance(0.3) {
                format!("Y - {high}")
            } else {
                self.between("Y", [low, high], false)
            };
            if number == 0 && self.random.chance(0.5) {
                let ball = format!("\"max({} - 0.45, {slab})\"", self.radius());
                self.material(
                    &name,
                    &if high > 0.2 { ball } else { format!("\"Y - {}\"", 0.5 * high) },
                    diffusion,
                );
            }
            let is_formula = self.random.chance(0.7);
            let region = if is_formula {
                format!("\"{slab}\"")
            } else {
                self.cuboid([[-0.5, 1.5], [low, high], [-0.5, 1.5]], false)
            };
            self.material(&name, &region, diffusion);
            write!(exact, " + (min(max(Y, {low}), {high}) - {}) / {diffusion}", low.max(0.0))
                .unwrap();
            resistance += (high.min(1.0) - low.max(0.0)) / diffusion;
            if has_contact && number > 0 {
                let (between, contact) =
                    ([format!("layer {}", number - 1), name], self.random.pick(&[1e-4, 0.1]));
                writeln!(
                    self.tables,
                    "[[interface]]\nbetween = {between:?}\ncontact = {:?}",
                    contact * self.size
                )
                .unwrap();
                write!(exact, " + {contact} * (Y > {low})").unwrap();
                resistance += contact;
            }
        }
        let (exact, flux) =
            (format!("({exact}) / {resistance}"), format!("ny / {}", resistance * self.size));
        let total = self.measure([[0.0, 1.0], [1.0; 2], [0.0, 1.0]]) / (resistance * self.size);
        let mut expected: Expected =
            vec![("flux".into(), Box::new(|report| report.boundaries[0].flux), -total, 1e-4)];
        self.condition("on = \"ymin\"", &["dirichlet", "robin"], &flux);
        self.condition("on = \"ymax\"", &["dirichlet", "robin", "neumann"], &flux);
        match self.random.pick(&["none", "sheet", "hole"]) {
            "sheet" => {
                let level =
                    if has_contact { 0.05 } else { self.random.pick(&levels[1..levels.len() - 1]) };
                self.domain = format!("sheet = \"-abs(Y - {level})\"");
                self.tables += "[[boundary]]\non = \"sheet\"\nfloating = 0\n";
            }
            "hole" => {
                let (radius, bottom) =
                    (self.radius(), self.random.pick(&levels[1..levels.len() - 1]).min(0.6));
                let is_ball = self.random.chance(0.5);
                let hole = if is_ball {
                    format!("\"0.3 - {radius}\"")
                } else {
                    self.cuboid([[0.25, 0.6], [bottom, 0.9], [0.3, 0.75]], true)
                };
                self.domain = format!("hole = {hole}");
                self.condition(
                    "on = \"hole\"",
                    &["neumann", "robin", "dirichlet"][..if has_contact { 1 } else { 3 }],
                    &flux,
                );
            }
            _ => expected.push(("unclaimed".into(), Box::new(|report| report.unclaimed), 0.0, 0.0)),
        }
        (exact, expected)
    }

    /// Boxes of one diffusion whose faces come from a few planes, so that they touch and overlap.
    fn blocks(&mut self) -> (String, Expected) {
        let planes = [0, 1, 2].map(|axis| match axis < self.dim {
            true => vec![
                0.0,
                self.number(0.1, 0.25),
                self.number(0.35, 0.5),
                self.number(0.6, 0.65),
                self.number(0.75, 0.9),
                1.0,
            ],
            false => vec![0.0, 1.0],
        });
        let counts = planes.each_ref().map(|planes| planes.len() - 1);
        let places =
            Vec::from_iter((0..counts.iter().product()).map(|n: usize| [n % 5, n / 5 % 5, n / 25]));
        let (is_union, has_hole) = (self.random.chance(0.6), self.random.chance(0.3));
        // For each box between the planes, the first block that holds it. Block 0 is a hole.
        let mut holders = vec![None; places.len()];
        for block in usize::from(!has_hole)..self.random.pick(&[2, 3, 4, 6]) {
            let ranges = counts.map(|count| {
                let first = self.random.below(count);
                first
                    ..count
                        .min(first + self.random.pick(&[1, 2, 3][..if block == 0 { 2 } else { 3 }]))
            });
            let is_new = |&n: &usize| {
                holders[n].is_none() && (0..3).all(|axis| ranges[axis].contains(&places[n][axis]))
            };
            let new = Vec::from_iter((0..places.len()).filter(is_new));
            new.iter().for_each(|&n| holders[n] = Some(block));
            let cuboid = [0, 1, 2]
                .map(|axis| [ranges[axis].start, ranges[axis].end].map(|at| planes[axis][at]));
            let region = self.cuboid(cuboid, block == 0);
            match block {
                0 => writeln!(self.domain, "hole = {region}").unwrap(),
                _ if new.is_empty() => {}
                _ => self.material(&format!("block {block}"), &region, 1.0),
            }
        }
        let is_union = is_union && !self.tables.is_empty();
        self.domain += if is_union { "parts.materials = \"all\"" } else { "" };
        let is_inside = |[i, j, k]: [usize; 3]| {
            holders[i + 5 * j + 25 * k].map_or(!is_union, |block| block > 0)
        };
        let (mut volumes, mut area) = ([0.0; 6], 0.0);
        for (&place, holder) in places.iter().zip(&holders).filter(|at| is_inside(*at.0)) {
            let cuboid = [0, 1, 2].map(|axis| [0, 1].map(|side| planes[axis][place[axis] + side]));
            volumes[holder.unwrap_or(0)] += self.measure(cuboid);
            for (axis, side) in (0..self.dim).flat_map(|axis| [(axis, 0), (axis, 1)]) {
                let (mut next, mut face) = (place, cuboid);
                (next[axis], face[axis]) =
                    ((place[axis] + [4, 1][side]) % 5, [cuboid[axis][side]; 2]);
                let is_at_box = place[axis] == 4 * side && !self.periodic[axis];
                area += if is_at_box || !is_inside(next) { self.measure(face) } else { 0.0 };
            }
        }
        let mut expected: Expected = vec![
            ("unclaimed".into(), Box::new(|report| report.unclaimed), volumes[0], 1e-6),
            ("area".into(), Box::new(boundary_measure), area, 1e-6),
        ];
        for (number, &volume) in volumes[1..].iter().filter(|&&volume| volume > 0.0).enumerate() {
            expected.push((
                format!("volume {number}"),
                Box::new(move |report| report.materials[number].volume),
                volume,
                1e-6,
            ));
        }
        (self.linear(), expected)
    }

    /// A ball of one diffusion in two halves, with a coat and a shell that are written in other words.
    fn shells(&mut self) -> (String, Expected) {
        let (radius, core) = (self.radius(), self.number(0.25, 0.3));
        let coat = core + self.random.pick(&[1e-4, 1e-3, 0.05]);
        let outer = coat + self.random.pick(&[1e-3, 0.05]);
        let ball = if self.random.chance(0.5) {
            format!("{radius} - {core}")
        } else {
            format!("{radius}^2 - {core}^2")
        };
        let plane =
            format!("Y - {} + {} * X", self.number(0.4, 0.5), self.random.pick(&[0.0, 0.0, 0.1]));
        self.material("lower", &format!("\"max({ball}, {plane})\""), 1.0);
        self.material("upper", &format!("\"max({radius} - {core}, -2 * ({plane}))\""), 1.0);
        for (name, levels) in [("coat", [core, coat]), ("shell", [coat, outer])] {
            let region = if self.random.chance(0.3) {
                format!("{radius} - {}", levels[1])
            } else {
                self.between(&radius, levels, false)
            };
            self.material(name, &format!("\"{region}\""), 1.0);
        }
        let is_union = self.random.chance(0.5);
        self.domain = if is_union {
            "parts.materials = \"all\"".into()
        } else {
            format!("ball = \"1 - ({outer} / max({radius}, 0.01))^2\"")
        };
        let (size, is_flat) = (self.size, self.dim == 2 && !self.is_revolved);
        let area = |radius: f64| {
            if is_flat { TAU * radius * size } else { 4.0 * PI * (radius * size).powi(2) }
        };
        let volume = area(core.midpoint(coat)) * (coat - core) * size;
        let expected: Expected = vec![
            ("unclaimed".into(), Box::new(|report| report.unclaimed), 0.0, 0.0),
            ("area".into(), Box::new(boundary_measure), area(outer), 0.05),
            ("coat".into(), Box::new(|report| report.materials[2].volume), volume, 0.05),
        ];
        (self.linear(), expected)
    }

    fn text(&mut self, exact: &str) -> String {
        let counts: &[usize] = match (self.dim, self.is_round) {
            (2, true) => &[20, 20, 30, 40, 100],
            (2, false) => &[17, 23, 24, 41, 90],
            (_, true) => &[10, 10, 20],
            _ => &[11, 12, 17],
        };
        let cells =
            Vec::from_iter((0..self.dim).map(|_| self.random.pick(counts).to_string())).join("x");
        let periodic = Vec::from_iter(
            (0..3).filter(|&axis| self.periodic[axis]).map(|axis| ["x", "y", "z"][axis]),
        );
        let Self { dim, size, is_revolved, ref domain, ref tables, .. } = *self;
        let (min, max) = (vec![0.0; dim], vec![size; dim]);
        format!(
            "[grid]\nmin = {min:?}\nmax = {max:?}\ncells = \"{cells}\"\nperiodic = {periodic:?}\naxisymmetric = {is_revolved}\n\
             [parameters]\nX = \"x / {size}\"\nY = \"y / {size}\"\nZ = \"z / {size}\"\nU = \"{exact}\"\n\
             [equation]\nexact = \"U\"\n[domain]\n{domain}\n{tables}"
        )
    }
}

fn boundary_measure(report: &Report) -> f64 {
    report.boundaries.iter().map(|boundary| boundary.measure).sum()
}

/// The iterations of one case, or what is wrong with it.
fn try_one(seed: u64) -> Result<usize, String> {
    let mut draft = Draft::new(seed);
    let (exact, expected) =
        [Draft::layers, Draft::blocks, Draft::shells][(seed / 2 % 3) as usize](&mut draft);
    let text = draft.text(&exact);
    let solve = || {
        Solver::new(&ProblemFile::parse(&text)?.problem()?, &with_tolerance(&cpu(), 1e-10))?.solve()
    };
    let outcome = solve().map_err(|error| error.to_string()).and_then(|solution| {
        let report = solution.report();
        let wrong =
            expected.iter().map(|(name, of, value, bound)| (name, of(report), value, bound));
        let mut wrong =
            wrong.filter(|&(_, found, value, bound)| (found - value).abs() > bound * value.abs());
        let error = report.error.map_or(f64::NAN, |error| error.l2 / report.volume.sqrt());
        match wrong.next() {
            Some((name, found, value, _)) => Err(format!("{name} is {found}, not {value}")),
            None if error < 1e-5 && report.iterations <= 25 => Ok(report.iterations),
            None => Err(format!("an error of {error:e} after {} iterations", report.iterations)),
        }
    });
    draft.folder.disable_cleanup(outcome.is_err());
    outcome.map_err(|fault| format!("# Seed {seed}: {fault}\n{text}"))
}

#[test]
fn random_assemblies_have_their_known_answers() {
    let count = std::env::var("GHOSTMG_CASES").map_or(72, |count| count.parse().unwrap());
    let outcomes = Vec::from_iter((0..count).map(try_one));
    let faults = Vec::from_iter(outcomes.iter().filter_map(|outcome| outcome.clone().err()));
    assert!(faults.is_empty(), "{} failed:\n{}", faults.len(), faults.join("\n"));
    println!("at most {:?} iterations", outcomes.iter().flatten().max());
}
