//! The keys that each table may have, in any letter case.

use super::document::{Document, Item};
use crate::error::{Result, closest};

/// The newest format that this crate reads.
const VERSION: f64 = 1.0;

/// A kind of table: what messages call it, and its keys.
pub(super) struct Schema(pub &'static str, pub &'static [&'static str]);

const TOP: Schema = Schema(
    "the top level of the file",
    &[
        "version",
        "parameters",
        "grid",
        "image",
        "domain",
        "equation",
        "material",
        "interface",
        "point",
        "boundary",
        "output",
        "solver",
    ],
);
pub(super) const GRID: Schema =
    Schema("[grid]", &["min", "max", "cells", "periodic", "axisymmetric", "glue"]);
pub(super) const IMAGE: Schema =
    Schema("[image]", &["file", "voxel", "refine", "shape", "type", "periodic"]);
pub(super) const EQUATION: Schema =
    Schema("[equation]", &["source", "diffusion", "reaction", "exact"]);
pub(super) const MATERIAL: Schema = Schema(
    "[[material]]",
    &["name", "region", "label", "diffusion", "reaction", "source", "power", "contact"],
);
pub(super) const INTERFACE: Schema =
    Schema("[[interface]]", &["between", "source", "power", "jump", "contact"]);
pub(super) const POINT: Schema = Schema("[[point]]", &["at", "power"]);
pub(super) const BOUNDARY: Schema = Schema(
    "[[boundary]]",
    &["name", "on", "where", "dirichlet", "neumann", "robin", "power", "floating"],
);
pub(super) const ROBIN: Schema = Schema("robin = { ... }", &["coefficient", "value"]);
pub(super) const OUTPUT: Schema = Schema("[output]", &["probes"]);
pub(super) const SHAPE: Schema = Schema(
    "a shape of [domain]",
    &[
        "file",
        "polygon",
        "group",
        "invert",
        "scale",
        "rotate",
        "translate",
        "level",
        "samples",
        "materials",
    ],
);
pub(super) const ROTATE: Schema = Schema("rotate = { ... }", &["axis", "degrees"]);
pub(super) const DATA: Schema = Schema("a table of values", &["file", "samples"]);
pub(super) const SOLVER: Schema = Schema(
    "[solver]",
    &[
        "backend",
        "adapter",
        "patch",
        "threads",
        "method",
        "tolerance",
        "max-iterations",
        "cycle",
        "smoother",
        "pre",
        "post",
        "eta",
        "gamma",
        "alpha",
        "penalty",
        "snapping",
        "mass",
        "coarsest",
        "handover",
        "cells",
    ],
);

/// A table that has been checked against its schema.
pub(super) struct Table<'a> {
    pub item: Item<'a>,
    schema: &'static Schema,
    /// The entries, each under the schema's spelling of its key.
    pub entries: Vec<(&'static str, Item<'a>)>,
}

impl<'a> Table<'a> {
    pub fn new(item: Item<'a>, schema: &'static Schema) -> Result<Self> {
        let mut table = Self { item, schema, entries: Vec::new() };
        for entry in item.entries()? {
            let key =
                schema.find(entry.key()).ok_or_else(|| entry.key_error(schema.refuse(entry)))?;
            // `[[boundary]]` and `[[Boundary]]` are two lists to TOML, but one to the reader.
            if !["material", "interface", "point", "boundary"].contains(&key)
                && table.get(key).is_some()
            {
                return Err(entry.key_error(format!("{key} is given twice in {}", schema.0)));
            }
            table.entries.push((key, entry));
        }
        Ok(table)
    }

    pub fn all(&self, key: &str) -> impl Iterator<Item = Item<'a>> {
        self.entries.iter().filter(move |(known, _)| *known == key).map(|&(_, item)| item)
    }

    pub fn get(&self, key: &str) -> Option<Item<'a>> {
        self.all(key).next()
    }

    pub fn require(&self, key: &str) -> Result<Item<'a>> {
        self.get(key)
            .ok_or_else(|| self.item.error(format!("{key} is missing from {}", self.schema.0)))
    }

    /// The only entry among `keys`.
    pub fn one_of(&self, keys: &[&str]) -> Result<(&'static str, Item<'a>)> {
        let rule = format!("{} takes exactly one of {}", self.schema.0, keys.join(", "));
        let mut found = self.entries.iter().filter(|(key, _)| keys.contains(key));
        match (found.next(), found.next()) {
            (Some(&only), None) => Ok(only),
            (Some((first, _)), Some((second, item))) => {
                Err(item.key_error(format!("{rule}, but this has both {first} and {second}")))
            }
            _ => Err(self.item.error(format!("{rule}, but this has none"))),
        }
    }
}

impl Document {
    /// The top level. The version is checked first, because it explains any unknown key.
    pub fn tables(&self) -> Result<Table<'_>> {
        for item in self.root().entries()? {
            if same_word(item.key(), "version") && item.number("a number")? != VERSION {
                return Err(item.error(format!(
                    "this ghostmg reads problem files of version {VERSION} only; a file of a \
                     higher version needs a newer ghostmg"
                )));
            }
        }
        Table::new(self.root(), &TOP)
    }
}

impl Schema {
    pub fn find(&self, key: &str) -> Option<&'static str> {
        self.1.iter().copied().find(|known| same_word(known, key))
    }

    /// The message for an entry whose key is not one of these.
    fn refuse(&self, entry: Item<'_>) -> String {
        let (key, place) = (entry.key(), self.0);
        let schemas =
            [GRID, EQUATION, BOUNDARY, MATERIAL, INTERFACE, POINT, ROBIN, OUTPUT, SOLVER, TOP];
        match schemas.iter().find(|owner| owner.find(key).is_some()) {
            Some(owner) => format!("unknown key \"{key}\" in {place}; it belongs in {}", owner.0),
            None if place == TOP.0 && (entry.is_table() || entry.is_list()) => {
                unknown("table", key, &TOP.1[1..])
            }
            None => format!("unknown key \"{key}\" in {place}; {}", advice("key", key, self.1)),
        }
    }
}

/// Whether two words differ at most in letter case, hyphens and underscores.
pub(super) fn same_word(a: &str, b: &str) -> bool {
    let letters =
        |word| str::chars(word).filter(|c| !['-', '_'].contains(c)).map(|c| c.to_ascii_lowercase());
    letters(a).eq(letters(b))
}

/// The message for a `word` that is not among the `known` ones of its `kind`.
pub(super) fn unknown(kind: &str, word: &str, known: &[&str]) -> String {
    format!("unknown {kind} \"{word}\"; {}", advice(kind, word, known))
}

fn advice(kind: &str, word: &str, known: &[&str]) -> String {
    let list = format!("the {kind}s are {}", known.join(", "));
    match closest(word, known.iter().copied()) {
        Some(near) => format!("did you mean \"{near}\"? {list}"),
        None if known.is_empty() => format!("the problem has no {kind}s"),
        None => list,
    }
}
