//! Tables of vertices.

use super::*;

fn rings_of(text: &str) -> Result<Vec<Vec<[f64; 2]>>> {
    outline::parse(&source(), text, false).map(|outline| outline.rings)
}

fn warnings_of(text: &str) -> String {
    outline::parse(&source(), text, false).unwrap().warnings.concat()
}

#[test]
fn csv_files_as_people_save_them_give_the_same_vertices() {
    for text in [
        "0,0\n1.5,0\n0,-2.5",
        "My 2D outline\n\nX,Y\nmm,mm\n0, 0,\n1.5, 0,\n,,\n# top\n0, -2.5 # last\n",
        "Part 7, revision 2\nx (mm);y (mm)\n0;0\n1,5;0\n0;-2,5",
        "NACA 0012 aerofoil\n  0   0\n 1.5  0\n 0 -2.5e0",
        "Outline of part 7\n0,0\n1.5,0\n0,-2.5",
        "NACA 0012\n0 0\n1.5 0\n0 -2.5",
        "Part 7,2024\n0,0\n1.5,0\n0,-2.5",
        "2024-03-01 survey\n12 points of wall 3\n0 0\n1.5 0\n0 -2.5",
        "0,0\n\n1.5,0\n\n0,-2.5",
        "sep=|\n0|0\n1.5|0\n0|-2.5",
        "\"x\",\"y\"\n\"0\",\"0\"\n\"1,5\",\"0\"\n\"0\",\"-2,5\"",
        ",y,x\n0,0,0\n1,0,1.5\n2,-2.5,0",
        "name\tPOINT_X\tPOINT_Y\tnote\np 1\t0\t0\tfirst\np 2\t1,5\t0\t\np 3\t0\t-2,5",
        "# y x\n0 0\n0 1,5\n-2,5 0",
        "east,north\n0,\t0\n1.5,\t0\n0,\t-2.5",
        "0\t\t0\n1.5\t0\n0\t\t-2.5",
    ] {
        let vertices = rings_of(text).unwrap_or_else(|e| panic!("{text}: {e}"));
        assert_eq!(vertices, [[[0.0, 0.0], [1.5, 0.0], [0.0, -2.5]]], "{text}");
    }
}

#[test]
fn a_doubtful_csv_row_is_never_dropped() {
    for (text, expected) in [
        ("0,O\n1,0\n0,1\n1,1", "line 1, column 3: y is \"O\""),
        ("abc,0\n1,0\n0,1\n1,1", "line 1, column 1"),
        ("0.5\n1,0\n0,1\n1,1", "line 1, column 4: y is missing"),
        ("x,y\nabc,def\n1,0\n0,1\n1,1", "line 2, column 1"),
        ("0,0\n#N/A,#N/A\n0,1\n1,1", "line 2, column 1"),
        ("0,0\n1,nan\n0,1", "line 2, column 3: y is not finite"),
        ("0,0\n1,0\n0,1\n\nx,y\n2,2", "line 5, column 1"),
        ("0,5,0,5\n1,5,0,5\n0,5,1,5", "decimal commas"),
        ("1 0 0\n2 1 0\n3 0 1", "no header says which"),
        ("0.5;0\n1,000;0\n0;1", "line 2, column 1: \"1,000\" is ambiguous"),
        ("id,x,y\na,0,0\nid,x,y\nb,1,0", "line 3, column 4"),
        ("x,y,x\n0,0,0", "more than once"),
        ("x,y\n", "no rows"),
        ("0 0 start\n1 0\n0 1\n1 1", "line 1"),
        ("0;0\n1,200;0\n0;800", "line 2, column 1: \"1,200\" could be 1.2 or 1200"),
        ("0,0\n\"1,234\",0\n0,800", "could be 1.234 or 1234"),
        ("0;0\n1.200;0\n0;800", "could be 1.2 or 1200"),
        ("0;0\n1,200.5;0\n0;0,5", "ambiguous"),
    ] {
        assert_refused(rings_of(text), expected);
    }
}

#[test]
fn thousands_are_read_where_the_file_shows_what_its_marks_mean() {
    for text in [
        "1,200.5;2,000\n0;800",
        "1.200,5;2.000\n0;800",
        "1 200,5;2\u{a0}000\n0;800",
        "1'200.5\t2'000\n0\t800",
        "\"1,200.5\",\"2,000\"\n0,800",
        "1,200.5 2,000\n0 800",
    ] {
        assert_eq!(rings_of(text).unwrap(), [[[1200.5, 2000.0], [0.0, 800.0]]], "{text}");
    }
    for decimals in ["1,200;0,000\n0;800", "1.200,0\n0,800", "1,200;0\n0;1,5"] {
        assert_eq!((rings_of(decimals).unwrap()[0][0][0], &*warnings_of(decimals)), (1.2, ""));
    }
    assert!(warnings_of("0;0\n1,200;0\n0;2,500").contains("could be 1.2 or 1200"));
}

#[test]
fn rings_are_parted_where_each_is_closed() {
    let (outer, hole) = ("0,0\n9,0\n9,9\n0,9\n", "2,2\n3,2\n3,3\n");
    for between in ["", "\n", "# hole\n"] {
        let text = format!("{outer}0,1e-15\n{between}{hole}2,2\n2,2\n{between}5,5\n6,5\n6,6\n5,5");
        let sizes: Vec<usize> = rings_of(&text).unwrap().iter().map(Vec::len).collect();
        assert_eq!((sizes, &*warnings_of(&text)), (vec![4, 3, 3], ""));
    }
    for unclosed in [format!("{outer}\n{hole}"), format!("{outer}\n20,0\n29,0\n29,9")] {
        assert!(warnings_of(&unclosed).contains("the break after line 4 seems to part two"));
    }
    for one in ["2,0\n1,2\n-1,2\n\n-2,0\n-1,-2\n1,-2", "0,0\n1,1\n0,2\n0,0\n-1,-1\n0,-2"] {
        assert_eq!((rings_of(one).unwrap()[0].len(), &*warnings_of(one)), (6, ""));
    }
}

#[test]
fn an_aerofoil_is_the_same_in_every_layout() {
    let (upper, lower) = ("0 0\n.5 .1\n1 .01\n", "0 0\n.4 -.1\n1 -.01\n");
    let selig = "1 .01\n.5 .1\n0 0\n.4 -.1\n1 -.01";
    for title in ["NACA 0012", "E387", "MH 32", "20-32C", "4412", "AH 79-100 B", "12% thick, 2 deg"]
    {
        for body in [
            selig,
            &format!("3. 3.\n\n{upper}\n{lower}"),
            &format!("4 3\n{upper}{lower}"),
            &format!("{upper}\n{lower}"),
        ] {
            let mut outline = outline::parse(&source(), &format!("{title}\n{body}"), true).unwrap();
            outline.rings[0].dedup();
            assert_eq!(outline.rings, rings_of(selig).unwrap(), "{title}");
            assert!(outline.warnings.is_empty(), "{title}");
        }
    }
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn csv_round_trips(
        vertices in prop::collection::vec([-1e6..1e6, -1e-3..1e-3], 3..9),
        (separator, mark) in prop::sample::select(vec![(",", "."), (", ", "."), (";", ","), ("\t", ","), (" ", ","), (" ", ".")]),
        header: bool,
    ) {
        let row = |[x, y]: &[f64; 2]| format!("{x}{separator}{y:e}\n").replace('.', mark);
        let header = if header { format!("x{separator}y\n") } else { String::new() };
        let text = header + &vertices.iter().map(row).collect::<String>();
        prop_assert_eq!(rings_of(&text).unwrap(), [vertices]);
    }
}
