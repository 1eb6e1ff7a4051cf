//! A mass matrix, in the form in which a device applies it.

use crate::grid::RunSet;

/// `M`, which takes the values of a source at the DoFs to its load.
pub(crate) struct MassMatrix {
    /// The nodes whose row is that of the stencil for no diffusion and a reaction of `scale`.
    pub stencil_nodes: RunSet,
    pub scale: f64,
    /// The other entries, by the address of the row and then that of the column.
    pub entries: Vec<([u32; 2], f64)>,
}
