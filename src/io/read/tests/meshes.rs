//! STL, OBJ and PLY files.

use super::*;

fn grid() -> Grid {
    Grid::new([-0.5; 3], [2.5; 3], 12).unwrap()
}

fn read(name: &str, bytes: impl AsRef<[u8]>) -> Result<Shape> {
    Folder::new().shape(name, bytes.as_ref(), Sampling::default())
}

#[test]
fn stl_refusals_name_the_cause() {
    let cube = block([0.0; 3], [1.0; 3]);
    let (binary, text) = (binary_stl(&cube), ascii_stl(&cube));
    for cut in [400, 84 + 50 * 11] {
        assert_refused(read("a.stl", &binary[..cut]), "truncated: its header claims 12 triangles");
        let uncounted = [&binary[..80], &[0; 4], &binary[84..cut]].concat();
        assert_refused(read("a.stl", uncounted), "truncated");
    }
    assert_refused(read("a.stl", binary_stl(&[[[f64::NAN; 3]; 3]])), "triangle 1");
    assert_refused(read("a.stl", text.replacen("0e0", "inf", 1)), "line 4, column 10");
    for word in ["facet normal", "vertex", "endloop", "loop\nendf"] {
        assert_refused(read("a.stl", &text[..text.rfind(word).unwrap()]), "truncated");
    }
    assert_refused(read("a.stl", ""), "not an STL file");
}

#[test]
fn an_stl_file_whose_shell_is_whole_needs_no_count_or_end() {
    let cube = block([0.0; 3], [1.0; 3]);
    let (binary, text) = (binary_stl(&cube), ascii_stl(&cube));
    let counted = |count: u32| [&binary[..80], &count.to_le_bytes(), &binary[84..]].concat();
    let endless = text.replace("endsolid", "").into();
    for file in
        [counted(0), counted(5), counted(u32::MAX), endless, text.replace('\n', "\r").into()]
    {
        assert_same(read("a.stl", file).unwrap(), Shape::mesh(&cube).unwrap(), &grid(), 0.0);
    }
}

#[test]
fn faces_that_are_not_convex_are_cut_up_within_their_outline() {
    let arms = [block([0.0; 3], [2.0, 1.0, 1.0]), block([0.0; 3], [1.0, 2.0, 1.0])].concat();
    let dressed = obj_file().replace(" 0\n", " 0,0 0.5 0.5 0.5 1\n").replace(" 3 ", " 3/1/7 \\\n");
    let ascii = String::from_utf8(ply_file("ascii")).unwrap();
    let sloppy = ascii.replace("\n2 ", "\r\n\n2. ").replace("comment ", "");
    for (name, file) in [
        ("a.obj", obj_file().into()),
        ("a.OBJ", format!("mtllib none.mtl\nvt 0\nusemtl\n{dressed}l 1 2").into()),
        ("a.obj.gz", gzipped(obj_file().as_bytes())),
        ("a.ply", ply_file("ascii")),
        ("a.ply", sloppy.into()),
        ("a.ply", ply_file("binary_little_endian")),
        ("a.ply.GZ", gzipped(&ply_file("binary_big_endian"))),
    ] {
        let shape = read(name, file).unwrap();
        assert_eq!(warnings(shape.clone(), &grid()), "");
        assert_same(shape, Shape::mesh(&arms).unwrap(), &grid(), 1e-14);
    }
    let triangles = obj::parse(&source(), obj_file().as_bytes()).unwrap().triangles;
    let in_notch = |t: &[Point; 3]| (0..2).all(|axis| t.iter().map(|p| p[axis]).sum::<f64>() > 3.0);
    assert!(triangles.len() == 20 && !triangles.iter().any(in_notch));
}

#[test]
fn obj_and_ply_refusals_name_the_cause() {
    assert_refused(read("a.obj", "v 0 0 0\n\nv 1 O 0\nv 0 1 0"), "line 3");
    let stray = obj_file() + "f 1 2 99\n";
    assert_refused(read("a.obj", stray), "a vertex that the file does not have");
    assert_refused(read("a.obj", obj_file() + "f 1 2"), "truncated");
    assert_refused(read("a.obj", "v 0 0 0\n"), "no faces");
    let (text, binary) =
        (String::from_utf8(ply_file("ascii")).unwrap(), ply_file("binary_big_endian"));
    assert_refused(read("a.ply", &binary[..binary.len() - 3]), "truncated: it ends at face 8 of 8");
    assert_refused(read("a.ply", text.replace("face 8", "face 0")), "cloud of points");
    assert_refused(read("a.ply", text.replace("face 8", "face 7")), "more rows");
    assert_refused(read("a.ply", text.replace("face 8", "face 99999999999")), "truncated");
    assert_refused(read("a.ply", text.replace(" 11", " 12")), "does not have");
    assert_refused(read("a.ply", text.replace("float y", "real y")), "line 6");
}

#[test]
fn solids_and_groups_give_their_names() {
    let triangle = &block([0.0; 3], [1.0; 3])[..1];
    let text = ascii_stl(triangle).replace("a vertex", " hot  wall ")
        + &ascii_stl(triangle).replace("a vertex", "");
    let names = |mesh: Mesh| {
        mesh.groups.into_iter().filter(|(name, _)| !name.is_empty()).collect::<Vec<_>>()
    };
    assert_eq!(names(stl::parse(&source(), text.as_bytes()).unwrap()), [("hot wall".into(), 0)]);
    let groups = names(obj::parse(&source(), obj_file().as_bytes()).unwrap());
    assert_eq!(groups, [("ends".into(), 0), ("walls".into(), 8)]);
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn stl_round_trips(triangles in prop::collection::vec(any::<[[i16; 3]; 3]>(), 1..5)) {
        let triangles: Vec<_> = triangles.iter().map(|t| t.map(|p| p.map(|x| f64::from(x) / 64.0))).collect();
        let (first, rest) = triangles.split_at(1);
        let dressed = format!("\u{feff}{}{}", ascii_stl(first), ascii_stl(rest)).to_uppercase().replace('\n', "\r\n");
        for file in [binary_stl(&triangles), ascii_stl(&triangles).into(), dressed.into()] {
            prop_assert_eq!(&stl::parse(&source(), &file).unwrap().triangles, &triangles);
        }
    }
}
