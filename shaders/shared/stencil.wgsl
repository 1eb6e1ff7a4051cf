// What the row of a regular node is made from. Each scheme has a file that defines `row`, in the
// form `row_sum x_i + Σ a_ij (x_j - x_i)`. The kernel gives it `x_j` through `level` and `sides`.

struct Stencil {
    // The element's entries by class, the axes along which two corners differ, as bits. With
    // uniform coefficients `stiffness` is the whole element.
    stiffness: array<vec4<Real>, 2>,
    mass: array<vec4<Real>, 2>,
    // The sum of a row of the element, and Jacobi's weight.
    extra: vec4<Real>,
}

@group(0) @binding(1) var<uniform> stencil: Stencil;
@group(0) @binding(2) var<storage, read> diffusion: array<f32>;
@group(0) @binding(3) var<storage, read> reaction: array<f32>;

// Added to a divisor, so that a node of an image with no unknown and a row of zeros stays as it is.
const TINY = Real(1e-37);
