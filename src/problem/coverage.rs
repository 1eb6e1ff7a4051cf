//! An index of the boundary conditions by the surfaces that they name, so that a piece of boundary
//! is tried only against those that can match it.

use std::collections::HashMap;

use super::fields::Field;
use super::space::Bounds;
use super::statement::Problem;
use super::surfaces::{Portion, SurfaceNames, Surfaces};
use crate::error::Result;
use crate::grid::{Grid, Point};

/// All that a condition can name of a piece of boundary.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct SurfacePart<'a> {
    pub surface: usize,
    /// The face of the box that it lies in.
    pub face: Option<usize>,
    /// The material that it bounds.
    pub material: usize,
    /// Its group in a mesh.
    pub group: Option<&'a str>,
}

/// One thing that a condition names. Most have the number of a surface.
#[derive(PartialEq, Eq, Hash)]
enum Selector<'a> {
    Everywhere,
    Surface(usize),
    Group(usize, &'a str),
    Material(usize, usize),
}

pub(crate) struct Coverage<'a> {
    grid: &'a Grid,
    conditions: HashMap<Selector<'a>, Vec<usize>>,
    /// The level set of each surface whose groups are named.
    meshes: Vec<Option<&'a Field>>,
    /// The [reach](super::Boundary::reach) of each condition.
    reaches: Vec<Bounds>,
}

impl<'a> Coverage<'a> {
    pub fn new(problem: &'a Problem) -> Result<Self> {
        let (names, grid) = (SurfaceNames::new(problem), &problem.grid);
        let (mut conditions, mut meshes) =
            (HashMap::<_, Vec<_>>::new(), vec![None; problem.surface_count()]);
        for (condition, boundary) in problem.boundaries.iter().enumerate() {
            let mut add = |selector| conditions.entry(selector).or_default().push(condition);
            if boundary.on.is_empty() {
                add(Selector::Everywhere);
            }
            for name in &boundary.on {
                let Surfaces { numbers, portion } = names.get(name)?;
                match *portion {
                    Portion::All if numbers.len() == meshes.len() => add(Selector::Everywhere),
                    Portion::All => numbers.clone().map(Selector::Surface).for_each(&mut add),
                    Portion::Group(mesh, group) => {
                        meshes[numbers.start] = Some(mesh);
                        add(Selector::Group(numbers.start, group));
                    }
                    Portion::Materials(ref materials) => {
                        materials.iter().for_each(|&at| add(Selector::Material(numbers.start, at)));
                    }
                }
            }
        }
        let reaches = problem.boundaries.iter().map(|boundary| boundary.reach(grid)).collect();
        Ok(Self { grid, conditions, meshes, reaches })
    }

    /// The group at a point of a surface, if any condition names a group of that surface.
    #[inline]
    pub fn group_at(&self, surface: usize, at: Point) -> Option<&'a str> {
        self.meshes[surface]?.function.group_at(self.grid, at)
    }

    /// The conditions that name a `part` and whose tests may hold in `hull`, in no order.
    pub fn candidates(&self, part: SurfacePart<'a>, hull: &Bounds) -> impl Iterator<Item = usize> {
        let SurfacePart { surface, face, material, group } = part;
        let always = [
            Selector::Everywhere,
            Selector::Surface(surface),
            Selector::Material(surface, material),
        ];
        let others = face
            .map(Selector::Surface)
            .into_iter()
            .chain(group.map(|group| Selector::Group(surface, group)));
        let lists = always.into_iter().chain(others).filter_map(|at| self.conditions.get(&at));
        lists.flatten().copied().filter(move |&condition| self.reaches[condition].meets(hull))
    }
}
