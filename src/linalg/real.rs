//! The two precisions, and vectors of them as wide as the processor's registers.

use std::ops::{Add, AddAssign, Div, Mul, Sub};

use bytemuck::{Pod, Zeroable};
use pulp::Simd;

/// `f32` or `f64`.
pub(crate) trait Real:
    Pod
    + Default
    + Send
    + Sync
    + Into<f64>
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + AddAssign
{
    type Register<S: Simd>: Pod;

    /// The nearest value.
    fn of(value: f64) -> Self;
    fn splat<S: Simd>(simd: S, value: Self) -> Self::Register<S>;
    fn plus<S: Simd>(simd: S, a: Self::Register<S>, b: Self::Register<S>) -> Self::Register<S>;
    fn minus<S: Simd>(simd: S, a: Self::Register<S>, b: Self::Register<S>) -> Self::Register<S>;
    fn times<S: Simd>(simd: S, a: Self::Register<S>, b: Self::Register<S>) -> Self::Register<S>;
    fn over<S: Simd>(simd: S, a: Self::Register<S>, b: Self::Register<S>) -> Self::Register<S>;
    /// Moves each value to the next lane, and the last to the first.
    fn rotate<S: Simd>(simd: S, value: Self::Register<S>) -> Self::Register<S>;
    /// The first lane of `a`, and the other lanes of `b`.
    fn splice<S: Simd>(simd: S, a: Self::Register<S>, b: Self::Register<S>) -> Self::Register<S>;
    /// Stores as many lanes as `out` has room for.
    fn store_some<S: Simd>(simd: S, out: &mut [Self], value: Self::Register<S>);
}

macro_rules! real {
    ($real:ty, $register:ident, $splat:ident, $store:ident, [$rotate:ident, $equal:ident, $select:ident], $($ours:ident = $theirs:ident),*) => {
        impl Real for $real {
            type Register<S: Simd> = S::$register;

            #[inline(always)]
            fn of(value: f64) -> Self {
                value as Self
            }

            #[inline(always)]
            fn splat<S: Simd>(simd: S, value: Self) -> S::$register {
                simd.$splat(value)
            }

            #[inline(always)]
            fn store_some<S: Simd>(simd: S, out: &mut [Self], value: S::$register) {
                simd.$store(out, value);
            }

            #[inline(always)]
            fn rotate<S: Simd>(simd: S, value: S::$register) -> S::$register {
                simd.$rotate(value, 1)
            }

            #[inline(always)]
            fn splice<S: Simd>(simd: S, a: S::$register, b: S::$register) -> S::$register {
                let mut marks = [simd.$splat(0.0)];
                bytemuck::cast_slice_mut::<_, Self>(&mut marks)[0] = 1.0;
                simd.$select(simd.$equal(marks[0], simd.$splat(1.0)), a, b)
            }

            $(#[inline(always)]
            fn $ours<S: Simd>(simd: S, a: S::$register, b: S::$register) -> S::$register {
                simd.$theirs(a, b)
            })*
        }
    };
}

real! {
    f32, f32s, splat_f32s, partial_store_f32s, [rotate_right_f32s, equal_f32s, select_f32s],
    plus = add_f32s, minus = sub_f32s, times = mul_f32s, over = div_f32s
}
real! {
    f64, f64s, splat_f64s, partial_store_f64s, [rotate_right_f64s, equal_f64s, select_f64s],
    plus = add_f64s, minus = sub_f64s, times = mul_f64s, over = div_f64s
}

/// One register of numbers, with the arithmetic operators.
#[derive(Clone, Copy)]
pub(crate) struct Lanes<T: Real, S: Simd> {
    simd: S,
    register: T::Register<S>,
}

impl<T: Real, S: Simd> Lanes<T, S> {
    pub const WIDTH: usize = size_of::<T::Register<S>>() / size_of::<T>();

    #[inline(always)]
    pub fn splat(simd: S, value: f64) -> Self {
        Self { simd, register: T::splat(simd, T::of(value)) }
    }

    /// # Safety
    /// [`Lanes::WIDTH`] values must be readable at `from`.
    #[inline(always)]
    pub unsafe fn load(simd: S, from: *const T) -> Self {
        // SAFETY: the caller's promise; any bits are a register.
        Self { simd, register: unsafe { from.cast::<T::Register<S>>().read_unaligned() } }
    }

    /// # Safety
    /// [`Lanes::WIDTH`] values must be readable at `from`.
    #[inline(always)]
    pub unsafe fn load_single(simd: S, from: *const f32) -> Self {
        let mut register = T::Register::<S>::zeroed();
        let lanes: &mut [T] = bytemuck::cast_slice_mut(std::slice::from_mut(&mut register));
        for (i, lane) in lanes.iter_mut().enumerate() {
            // SAFETY: the caller's promise, as there are `WIDTH` lanes.
            *lane = T::of(unsafe { from.add(i).read() }.into());
        }
        Self { simd, register }
    }

    /// Shifts the values up by one lane. The first comes from the first lane of `carry`, and the
    /// last goes there.
    #[inline(always)]
    pub fn delayed(self, carry: &mut Self) -> Self {
        let rotated = T::rotate(self.simd, self.register);
        let first = std::mem::replace(&mut carry.register, rotated);
        Self { simd: self.simd, register: T::splice(self.simd, first, rotated) }
    }

    /// Stores the first `count` lanes, or all of them if there are no more.
    ///
    /// # Safety
    /// That many values must be writable at `to`.
    #[inline(always)]
    pub unsafe fn store(self, to: *mut T, count: usize) {
        // SAFETY: the caller's promise.
        unsafe {
            if count >= Self::WIDTH {
                to.cast::<T::Register<S>>().write_unaligned(self.register);
            } else {
                T::store_some(self.simd, std::slice::from_raw_parts_mut(to, count), self.register);
            }
        }
    }
}

impl<S: Simd> Lanes<f64, S> {
    #[inline(always)]
    pub fn get(&self, lane: usize) -> f64 {
        bytemuck::cast_slice(std::slice::from_ref(&self.register))[lane]
    }

    #[inline(always)]
    pub fn set(&mut self, lane: usize, value: f64) {
        bytemuck::cast_slice_mut(std::slice::from_mut(&mut self.register))[lane] = value;
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        Self { register: self.simd.sqrt_f64s(self.register), ..self }
    }

    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        Self { register: self.simd.max_f64s(self.register, other.register), ..self }
    }
}

macro_rules! operators {
    ($($name:ident $method:ident $ours:ident),*) => {$(
        impl<T: Real, S: Simd> $name for Lanes<T, S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self { simd: self.simd, register: T::$ours(self.simd, self.register, other.register) }
            }
        }
    )*};
}

operators!(Add add plus, Sub sub minus, Mul mul times, Div div over);
