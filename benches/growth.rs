//! How the time and the memory grow with the number of entries: `cargo bench --bench growth`.
//!
//! Each problem is read, set up and solved in a process of its own, so that its peak memory shows.

use std::error::Error;
use std::fmt::Write;
use std::process::Command;
use std::time::Instant;

use ghostmg::{Backend, Options, ProblemFile, Solver};

/// Each kind of problem with its counts of entries.
const CASES: [(&str, [usize; 2]); 4] = [
    ("holes", [200, 2000]),
    ("floating", [20, 200]),
    ("materials", [50, 500]),
    ("grains", [5, 50]),
];
const RUNS: usize = 3;

/// Points of the unit cube that are spread evenly, by the additive recurrence of the root of `x⁴ = x + 1`.
fn spread(number: usize) -> [f64; 3] {
    [1, 2, 3].map(|power| (0.5 + number as f64 / 1.220_744_084_605_759_5_f64.powi(power)).fract())
}

/// Disks on 512² cells, each near the middle of its square of a lattice.
fn disks(kind: &str, count: usize) -> Result<String, std::fmt::Error> {
    let mut text =
        "grid = { min = [0, 0], max = [1, 1], cells = 512 }\nequation.source = 1\n".to_owned();
    let (side, mut tables) = ((count as f64).sqrt().ceil(), String::new());
    for number in 0..count {
        let (place, jitter) =
            ([number as f64 % side, (number as f64 / side).floor()], spread(number));
        let [x, y] = [0, 1].map(|axis| (place[axis] + 0.45 + 0.1 * jitter[axis]) / side);
        let disk = format!("hypot(x - {x}, y - {y}) - {}", 0.3 / side);
        if kind == "materials" {
            writeln!(tables, "[[material]]\nregion = \"{disk}\"\ndiffusion = {}", 2 + number % 9)?;
        } else {
            writeln!(text, "domain.hole{number} = \"-({disk})\"")?;
        }
        if kind == "floating" {
            writeln!(tables, "[[boundary]]\non = \"hole{number}\"\nfloating = 0")?;
        }
    }
    Ok(text + &tables + "[[boundary]]\ndirichlet = 0\n")
}

/// Voronoi grains on 32³ cells, each written as the intersection of all its half-spaces.
fn grains(count: usize) -> Result<String, std::fmt::Error> {
    let mut text = "grid = { min = [0, 0, 0], max = [1, 1, 1], cells = 32 }\n".to_owned();
    let square = |[x, y, z]: [f64; 3]| format!("(x - {x})^2 + (y - {y})^2 + (z - {z})^2");
    for number in 0..count {
        let others =
            Vec::from_iter((0..count).filter(|&at| at != number).map(|at| square(spread(at))));
        let region = format!("{} - min({})", square(spread(number)), others.join(", "));
        writeln!(text, "[[material]]\nregion = \"{region}\"\ndiffusion = {}", 1 + number % 9)?;
    }
    Ok(
        text + "[[boundary]]\non = \"xmin\"\ndirichlet = 1\n[[boundary]]\non = \"xmax\"\ndirichlet = 0\n"
    )
}

/// Solves one problem, and prints its seconds, its peak megabytes (on Linux) and its iterations.
fn solve(kind: &str, count: usize) -> Result<(), Box<dyn Error>> {
    let text = if kind == "grains" { grains(count)? } else { disks(kind, count)? };
    let (start, mut options) = (Instant::now(), Options::default());
    options.backend = Backend::Cpu;
    let solution = Solver::new(&ProblemFile::parse(&text)?.problem()?, &options)?.solve()?;
    let seconds = start.elapsed().as_secs_f64();
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let peak = status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:")?.split_whitespace().next()?.parse().ok());
    println!("{seconds} {} {}", peak.unwrap_or(f64::NAN) / 1024.0, solution.report().iterations);
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    if let [_, flag, kind, count] = &Vec::from_iter(std::env::args())[..]
        && flag == "--one"
    {
        return solve(kind, count.parse()?);
    }
    println!("{:>16} {:>8} {:>6} {:>10}", "entries", "seconds", "MB", "iterations");
    for (kind, count) in
        CASES.into_iter().flat_map(|(kind, counts)| counts.map(|count| (kind, count)))
    {
        let mut runs = Vec::new();
        for _ in 0..RUNS {
            let done = Command::new(std::env::current_exe()?)
                .args(["--one", kind, &count.to_string()])
                .output()?;
            if !done.status.success() {
                return Err(String::from_utf8_lossy(&done.stderr).into());
            }
            let words = String::from_utf8(done.stdout)?;
            runs.push(words.split_whitespace().map(str::parse).collect::<Result<Vec<f64>, _>>()?);
        }
        runs.sort_by(|a, b| a[0].total_cmp(&b[0]));
        let median = &runs[RUNS / 2];
        println!("{count:>6} {kind:>9} {:>8.3} {:>6.0} {:>10}", median[0], median[1], median[2]);
    }
    Ok(())
}
