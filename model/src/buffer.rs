//! Lists of numbers, placed in memory where a CPU reads them fastest.

use memmap2::MmapMut;
use std::ops::{Deref, DerefMut, Range};

/// A vector that straddles two cache lines takes twice as long to load or store.
const CACHE_LINE: usize = 64;
/// Reads at random places in ordinary pages spend most of their time on finding the page.
const HUGE_PAGE: usize = 2 << 20;

/// A list of fixed length that starts on a cache line, or on a huge page if it fills one.
///
/// ```
/// let buffer = opinet_model::buffer::Buffer::from(&[1.0, 2.0][..]);
/// assert_eq!((buffer[1], buffer.as_ptr().addr() % 64), (2.0, 0));
/// ```
#[derive(Debug)]
pub struct Buffer {
    memory: Memory,
    used: Range<usize>,
}

#[derive(Debug)]
enum Memory {
    Heap(Vec<f64>),
    Mapped(MmapMut),
}

impl Buffer {
    /// `length` zeros.
    pub fn zeros(length: usize) -> Self {
        let bytes = length * size_of::<f64>();
        let mapped = (bytes >= HUGE_PAGE).then(|| MmapMut::map_anon(bytes + HUGE_PAGE));
        let (start, memory) = if let Some(Ok(map)) = mapped {
            #[cfg(target_os = "linux")]
            map.advise(memmap2::Advice::HugePage).ok();
            (map.as_ptr().addr().wrapping_neg() % HUGE_PAGE, Memory::Mapped(map))
        } else {
            let values = vec![0.0; length + CACHE_LINE / size_of::<f64>()];
            (values.as_ptr().addr().wrapping_neg() % CACHE_LINE, Memory::Heap(values))
        };
        let start = start / size_of::<f64>();
        Self { memory, used: start..start + length }
    }
}

impl Default for Buffer {
    fn default() -> Self {
        Self { memory: Memory::Heap(Vec::new()), used: 0..0 }
    }
}

impl From<&[f64]> for Buffer {
    fn from(values: &[f64]) -> Self {
        let mut buffer = Self::zeros(values.len());
        buffer.copy_from_slice(values);
        buffer
    }
}

impl Clone for Buffer {
    fn clone(&self) -> Self {
        Self::from(&self[..])
    }
}

impl Deref for Buffer {
    type Target = [f64];

    #[inline(always)]
    fn deref(&self) -> &[f64] {
        let all: &[f64] = match &self.memory {
            Memory::Heap(values) => values,
            Memory::Mapped(map) => bytemuck::cast_slice(map),
        };
        &all[self.used.clone()]
    }
}

impl DerefMut for Buffer {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [f64] {
        let all: &mut [f64] = match &mut self.memory {
            Memory::Heap(values) => values,
            Memory::Mapped(map) => bytemuck::cast_slice_mut(map),
        };
        &mut all[self.used.clone()]
    }
}
