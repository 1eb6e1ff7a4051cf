//! Large arrays of numbers, in memory that is mapped straight from the system.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

use bytemuck::Pod;
use memmap2::{MmapMut, MmapOptions};

use crate::error::{Error, Result};

/// An array that starts as zeros, and fails with an error where a `Vec` would abort.
///
/// Faulting in small pages one by one costs more than a whole solve. So a large array asks for huge
/// pages, which take memory only once they are touched, and a small one gets all its pages at once.
#[derive(Debug)]
pub(crate) struct Vector<T> {
    map: MmapMut,
    len: usize,
    element: PhantomData<T>,
}

const HUGE_PAGE: usize = 2 << 20;

impl<T: Pod> Vector<T> {
    pub fn zeros(len: usize) -> Result<Self> {
        let bytes = len * size_of::<T>();
        let huge = bytes >= HUGE_PAGE;
        let map = match huge {
            true => MmapMut::map_anon(bytes.next_multiple_of(HUGE_PAGE)),
            false => MmapOptions::new().len(bytes.max(1)).populate().map_anon(),
        };
        let gigabytes = bytes as f64 * 1e-9;
        let map = map.map_err(|cause| {
            Error::TooLarge(format!("cannot allocate {gigabytes:.2} GB of memory: {cause}"))
        })?;
        #[cfg(target_os = "linux")]
        if huge {
            // Only advice: without it the solve is slower and no less right.
            let _ = map.advise(memmap2::Advice::HugePage);
        }
        Ok(Self { map, len, element: PhantomData })
    }
}

impl<T: Pod> Deref for Vector<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        bytemuck::cast_slice(&self.map[..self.len * size_of::<T>()])
    }
}

impl<T: Pod> DerefMut for Vector<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        bytemuck::cast_slice_mut(&mut self.map[..self.len * size_of::<T>()])
    }
}
