//! Valid files of every format, damaged at random: each is read or refused, in little memory.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use prop::sample::{Index, select};

use super::*;
use crate::{Backend, Boundary, Options, Problem, Solver};

/// No file here holds more than a few thousand bytes. Decoders keep buffers of up to a few MiB.
const MOST_BYTES: usize = 16 << 20;
/// The stated limit of a TIFF tag, which the decoder reserves at the size that the file claims.
const MOST_TIFF_BYTES: usize = 256 << 20;

thread_local! {
    /// The largest block that this thread has asked for.
    static LARGEST: Cell<usize> = const { Cell::new(0) };
}

struct Watched;

// SAFETY: every call is passed on to the system's allocator as it is.
unsafe impl GlobalAlloc for Watched {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        LARGEST.set(LARGEST.get().max(layout.size()));
        // SAFETY: the caller's promises are those that `System` needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        LARGEST.set(LARGEST.get().max(layout.size()));
        // SAFETY: the caller's promises are those that `System` needs.
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller's promises are those that `System` needs.
        unsafe { System.dealloc(block, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Watched = Watched;

#[derive(Clone, Debug)]
enum Edit {
    Overwrite(Vec<u8>),
    Insert(Vec<u8>),
    Delete(usize),
    Repeat(usize),
    Truncate,
}

fn edit() -> impl Strategy<Value = (Index, Edit)> {
    let words: &[&[u8]] = &[
        b"\xFF\xFF\xFF\x7F",
        b"\0\0\0\0",
        b"4000000000",
        b"-",
        b"1e308",
        b"e-320",
        b"nan",
        b"\n",
        b",",
        b"\"",
    ];
    let bytes = || {
        prop_oneof![
            any::<u8>().prop_map(|byte| vec![byte]),
            (b'0'..=b'9').prop_map(|digit| vec![digit]),
            select(words).prop_map(Vec::from)
        ]
    };
    let edit = prop_oneof![
        6 => bytes().prop_map(Edit::Overwrite),
        2 => bytes().prop_map(Edit::Insert),
        1 => (1..60_usize).prop_map(Edit::Delete),
        1 => (1..60_usize).prop_map(Edit::Repeat),
        1 => Just(Edit::Truncate),
    ];
    (any::<Index>(), edit)
}

fn damaged(mut file: Vec<u8>, edits: &[(Index, Edit)]) -> Vec<u8> {
    for (at, edit) in edits {
        let at = at.index(file.len() + 1);
        let next = |count: usize| at..file.len().min(at.saturating_add(count));
        let (removed, added) = match edit {
            Edit::Overwrite(bytes) => (next(bytes.len()), bytes.clone()),
            Edit::Insert(bytes) => (next(0), bytes.clone()),
            Edit::Delete(count) => (next(*count), Vec::new()),
            Edit::Repeat(count) => (next(0), file[next(*count)].to_vec()),
            Edit::Truncate => (next(usize::MAX), Vec::new()),
        };
        file.splice(removed, added);
    }
    file
}

/// The name, the dimension and the bytes of a valid file of each kind.
fn valid_files() -> Vec<(&'static str, usize, Vec<u8>)> {
    let bodies = [block([0.0; 3], [1.0; 3]), flipped(block([0.2; 3], [0.6; 3]))].concat();
    vec![
        ("a.npy", 2, npy_file(1, "'<f4'", false, "(2, 3)", &[0; 24])),
        ("a.png", 2, png_file(mask(4, |i, j| i < j))),
        ("a.tif", 3, tiff_file(false)),
        ("lzw.tif", 3, tiff_file(true)),
        ("a.csv", 2, "sep=;\n\"x\";y\n0;0\n1,5;0 # a\n0;2\n0;0\n\n1;1\n2;1\n1 200;2\n1;1".into()),
        ("a.dat", 2, "NACA 0012\n3. 3.\n\n0 0\n.5 .1\n1 0\n\n0 0\n.5 -.1\n1 0\n".into()),
        ("binary.stl", 3, binary_stl(&bodies)),
        ("ascii.stl", 3, ascii_stl(&bodies).into()),
        ("a.obj", 3, obj_file().into()),
        ("ascii.ply", 3, ply_file("ascii")),
        ("binary.ply", 3, ply_file("binary_little_endian")),
        ("a.obj.gz", 3, gzipped(obj_file().as_bytes())),
    ]
}

/// Reads a file and evaluates its shape.
fn try_out(folder: &Folder, name: &str, dim: usize, file: &[u8]) -> Result<Vec<f64>> {
    let grid = Grid::new(vec![-0.1; dim], vec![1.3; dim], 3).unwrap();
    let field = Field::from(folder.shape(name, file, Sampling::default())?);
    field.function.check(&grid)?;
    Ok(nodes(&field, &grid).iter().map(|node| node.value).collect())
}

#[test]
fn the_files_are_valid_until_they_are_damaged() {
    for (name, dim, file) in valid_files() {
        try_out(&Folder::new(), name, dim, &file).unwrap();
    }
}

#[test]
fn a_gzip_file_is_measured_before_it_is_kept() {
    let bomb = Cursor::new(gzipped(&vec![b' '; 1 << 20]).repeat(3));
    LARGEST.set(0);
    assert_refused(source().unpacked(bomb, 2 << 20), "past the limit of 2 MiB");
    assert!((1..1 << 20).contains(&LARGEST.get()));
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn damaged_files_are_read_or_refused_as_input(edits in prop::collection::vec(edit(), 1..5)) {
        let folder = Folder::new();
        for (name, dim, file) in valid_files() {
            LARGEST.set(0);
            match try_out(&folder, name, dim, &damaged(file, &edits)) {
                // An array may hold NaN, which the solver then reports.
                Ok(values) => prop_assert!(name == "a.npy" || name.ends_with("tif") || values.iter().all(|x| x.is_finite()), "{name}"),
                Err(error) => prop_assert!(error.is_input(), "{name}: {error}"),
            }
            let most = if name.ends_with("tif") { MOST_TIFF_BYTES } else { MOST_BYTES };
            prop_assert!(LARGEST.get() <= most, "{name}: {} bytes", LARGEST.get());
        }
    }
}

proptest! {
    #![proptest_config(seeded(60))]

    /// Changed digits leave most files valid, with needles, folds and holes in their shapes.
    #[test]
    fn whatever_shape_is_read_can_be_solved_on(digits in prop::collection::vec((any::<Index>(), b'0'..=b'9'), 1..5)) {
        let (folder, options) = (Folder::new(), Options { backend: Backend::Cpu, ..Options::default() });
        for (name, dim, mut file) in valid_files().into_iter().filter(|(.., file)| file.is_ascii()) {
            let places: Vec<usize> = (0..file.len()).filter(|&at| file[at].is_ascii_digit()).collect();
            for (at, digit) in digits.iter().filter(|_| !places.is_empty()) {
                file[*at.get(&places)] = *digit;
            }
            let solved = folder.shape(name, &file, Sampling::default()).and_then(|shape| {
                let grid = Grid::new(vec![-0.25; dim], vec![2.25; dim], 5)?;
                let problem = Problem::new(grid).domain("part", shape).boundary(Boundary::dirichlet(1.0));
                Solver::new(&problem, &options)?.solve()
            });
            match solved.as_ref().map(|solution| solution.report()) {
                Ok(report) => prop_assert!((report.integral / report.volume - 1.0).abs() < 1e-4, "{name}: {report:?}"),
                Err(error) => prop_assert!(error.is_input(), "{name}: {error}"),
            }
        }
    }
}
