//! Exact integration over cut cells. A region is given by the flat facets that enclose it (`facet`).
//! Monomials are integrated over those (`monomials`), and so over the region itself (`moments`).

mod facet;
mod moments;
mod monomials;

pub(crate) use facet::{Facet, GAUSS_3, solid_angle};
pub(crate) use moments::{LoadRule, Moments, Regions, WITHOUT};
pub(crate) use monomials::{MONOMIAL, Monomials, add_monomials, weighted_means};
