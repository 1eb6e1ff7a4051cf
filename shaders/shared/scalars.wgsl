// The numbers that change from one dispatch to the next.

struct Scalars {
    step: Real,
    beta: Real,
    scale: Real,
    unused: Real,
}

@group(0) @binding(8) var<uniform> scalars: Scalars;
