//! The dense linear algebra that opinet needs.
//!
//! This crate is internal to opinet and has no stable API. It keeps faer's generic code, which is
//! slow to compile, behind a few plain functions. Threads share a product in blocks of a fixed
//! size, so rounding never depends on their number.

mod factors;

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};
use rayon::prelude::*;
use std::ops::Range;

/// A product with more than twice this many columns is made in blocks of so many.
const BLOCK: usize = 96;

/// A dense matrix, stored column by column.
#[derive(Debug, Clone, PartialEq)]
pub struct Matrix {
    rows: usize,
    columns: usize,
    values: Vec<f64>,
}

impl Matrix {
    /// A matrix of zeros.
    pub fn zeros(rows: usize, columns: usize) -> Self {
        Self { rows, columns, values: vec![0.0; rows * columns] }
    }

    /// The identity.
    pub fn identity(size: usize) -> Self {
        let mut identity = Self::zeros(size, size);
        (0..size).for_each(|entry| identity.column_mut(entry)[entry] = 1.0);
        identity
    }

    /// The matrix with these values, column by column; `None` if their number is wrong.
    pub fn from_values(rows: usize, columns: usize, values: Vec<f64>) -> Option<Self> {
        (rows.checked_mul(columns) == Some(values.len())).then_some(Self { rows, columns, values })
    }

    fn copy_of(source: MatRef<'_, f64>) -> Self {
        let mut copy = Self::zeros(source.nrows(), source.ncols());
        copy.view_mut().copy_from(source);
        copy
    }

    /// The number of columns.
    pub fn columns(&self) -> usize {
        self.columns
    }

    /// All values, column by column.
    pub fn into_values(self) -> Vec<f64> {
        self.values
    }

    /// One column.
    #[inline]
    pub fn column(&self, column: usize) -> &[f64] {
        &self.values[column * self.rows..][..self.rows]
    }

    /// One column, to change.
    #[inline]
    pub fn column_mut(&mut self, column: usize) -> &mut [f64] {
        &mut self.values[column * self.rows..][..self.rows]
    }

    /// The values of each `count` columns in turn.
    pub fn panels_mut(&mut self, count: usize) -> impl Iterator<Item = &mut [f64]> {
        let (mut rest, length) = (&mut self.values[..], count * self.rows);
        (0..self.columns.div_ceil(count))
            .map_while(move |_| rest.split_off_mut(..length.min(rest.len())))
    }

    /// Adds a column of zeros, and returns it.
    pub fn add_column(&mut self) -> &mut [f64] {
        self.columns += 1;
        self.values.resize(self.rows * self.columns, 0.0);
        self.column_mut(self.columns - 1)
    }

    /// A copy of `count` rows from `first` on.
    pub fn some_rows(&self, first: usize, count: usize) -> Matrix {
        Self::copy_of(self.view().subrows(first, count))
    }

    fn view(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(&self.values, self.rows, self.columns)
    }

    fn view_mut(&mut self) -> MatMut<'_, f64> {
        MatMut::from_column_major_slice_mut(&mut self.values, self.rows, self.columns)
    }

    /// A matrix of which `fill` writes each range of columns.
    fn by_blocks(
        rows: usize,
        columns: usize,
        fill: impl Fn(Range<usize>, MatMut<'_, f64>) + Sync,
    ) -> Self {
        let mut matrix = Self::zeros(rows, columns);
        if columns <= 2 * BLOCK || rows == 0 {
            fill(0..columns, matrix.view_mut());
            return matrix;
        }
        matrix.values.par_chunks_mut(BLOCK * rows).enumerate().with_max_len(1).for_each(
            |(block, values)| {
                let (first, count) = (block * BLOCK, values.len() / rows);
                fill(
                    first..first + count,
                    MatMut::from_column_major_slice_mut(values, rows, count),
                );
            },
        );
        matrix
    }

    /// `self · other`, in half the time if `other` is a large upper triangle.
    pub fn times(&self, other: &Matrix) -> Matrix {
        Self::by_blocks(self.rows, other.columns, |columns, product| {
            let last = |column| other.column(column).iter().rposition(|&value| value != 0.0);
            let used = columns.clone().filter_map(last).max().map_or(0, |last| last + 1);
            let right = other.view().submatrix(0, columns.start, used, columns.len());
            matmul(product, Accum::Replace, self.view().subcols(0, used), right, 1.0, Par::Seq);
        })
    }

    /// Adds `factor · leftᵀ · right`.
    pub fn add_product(&mut self, factor: f64, left: &Matrix, right: &Matrix) {
        let (left, right) = (left.view().transpose(), right.view());
        matmul(self.view_mut(), Accum::Add, left, right, factor, Par::Seq);
    }

    /// `selfᵀ · vector`, with the same bits on every CPU.
    pub fn project(&self, vector: &[f64]) -> Vec<f64> {
        (0..self.columns).map(|column| dot(self.column(column), vector)).collect()
    }

    /// Subtracts `self · weights` from `vector`, with the same bits on every CPU.
    pub fn subtract_combination(&self, weights: &[f64], vector: &mut [f64]) {
        for (column, weight) in weights.iter().enumerate() {
            vector
                .iter_mut()
                .zip(self.column(column))
                .for_each(|(sum, value)| *sum -= weight * value);
        }
    }

    /// The largest eigenvalue of a small symmetric matrix that has no negative one, and its vector
    /// of length 1; `None` if that is 0.
    pub fn leading_eigenpair(&self) -> Option<(f64, Vec<f64>)> {
        // Each squaring doubles the lead of that vector over the others.
        let mut power = self.clone();
        for _ in 0..48 {
            let size = dot(&power.values, &power.values).sqrt();
            power.values.iter_mut().for_each(|value| *value /= size);
            power = power.times(&power);
        }
        let length = |column: &[f64]| dot(column, column).sqrt();
        let longest = (0..self.columns)
            .map(|column| power.column(column))
            .max_by(|a, b| length(a).total_cmp(&length(b)))?;
        let vector: Vec<f64> = longest.iter().map(|value| value / length(longest)).collect();
        Some((dot(&vector, &self.project(&vector)), vector)).filter(|pair| pair.0 > 0.0)
    }

    /// The eigenvalues of a square matrix as `(real, imaginary)`; `None` if they were not found.
    pub fn eigenvalues(&self) -> Option<Vec<(f64, f64)>> {
        Some(
            self.view().eigenvalues().ok()?.into_iter().map(|value| (value.re, value.im)).collect(),
        )
    }
}

/// The dot product, summed in eight fixed lanes: quick, and the same on every CPU.
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a_lanes, a_rest), (b_lanes, b_rest)) =
        (a.as_chunks::<8>(), b[..a.len()].as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (a, b) in a_lanes.iter().zip(b_lanes) {
        (0..8).for_each(|lane| sums[lane] += a[lane] * b[lane]);
    }
    sums.iter().sum::<f64>() + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f64>()
}
