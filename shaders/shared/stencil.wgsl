// The data for the matrix row of a stencil DoF. Each scheme has a file that defines `row`, in the
// form `row_sum x_i + Σ a_ij (x_j - x_i)`. The kernel gives it `x_j` through `middle` and `sides`.

struct Stencil {
    // The element matrices, indexed by the axes along which two corners differ, as bits. With
    // uniform coefficients, `stiffness` is the whole element matrix.
    stiffness: array<vec4<Real>, 2>,
    mass: array<vec4<Real>, 2>,
    // `x` is the row sum of the element's reaction term, and `y` is Jacobi's damping factor.
    constants: vec4<Real>,
}

@group(0) @binding(1) var<uniform> stencil: Stencil;
@group(0) @binding(2) var<storage, read> diffusion: array<f32>;
@group(0) @binding(3) var<storage, read> reaction: array<f32>;

// Added to a divisor, so that a voxel with no unknown, whose row is zero, keeps its value.
const TINY = Real(1e-37);
