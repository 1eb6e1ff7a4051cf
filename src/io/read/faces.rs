//! Triangles from the faces of OBJ and PLY files, which may have any number of corners.

use earcut::Earcut;
use earcut::utils3d::project3d_to_2d;

use super::source::SourceFile;
use crate::error::Result;
use crate::grid::Point;
use crate::problem::MAX_TRIANGLES;

/// Ear clipping can take time cubic in the corners, so faces with more than this become fans.
const MAX_EARS: usize = 1000;

/// Appends triangles that cover a face and are wound as it is.
pub(super) fn triangulate(
    source: &SourceFile,
    corners: &[Point],
    triangles: &mut Vec<[Point; 3]>,
) -> Result<()> {
    if triangles.len() + corners.len() > MAX_TRIANGLES + 2 {
        let message = format!("the mesh is past the limit of {MAX_TRIANGLES} triangles");
        return Err(source.too_large(message));
    }
    let (mut flat, mut ears) = (Vec::new(), Vec::<usize>::new());
    let is_finite = || corners.as_flattened().iter().all(|x| x.is_finite());
    if (4..=MAX_EARS).contains(&corners.len()) && is_finite() {
        // The projection mistakes a face of small area for a line, so the face is scaled first.
        let offsets = corners.iter().map(|p| [0, 1, 2].map(|axis| p[axis] - corners[0][axis]));
        let size = offsets.clone().flatten().fold(f64::MIN_POSITIVE, |size, x| x.abs().max(size));
        let scaled: Vec<Point> = offsets.map(|offset| offset.map(|x| x / size)).collect();
        if project3d_to_2d(&scaled, scaled.len(), &mut flat) {
            Earcut::new().earcut(flat, &[], &mut ears);
        }
    }
    // With its corners in the order of the face, an ear is wound as the face is.
    let mut ears = ears.as_chunks::<3>().0.to_vec();
    ears.iter_mut().for_each(|ear| ear.sort_unstable());
    if ears.len() + 2 != corners.len() {
        // A fan covers what lies outside a concave face twice, with windings that cancel.
        ears = (2..corners.len()).map(|last| [0, last - 1, last]).collect();
    }
    triangles.extend(ears.iter().map(|ear| ear.map(|corner| corners[corner])));
    Ok(())
}
