//! The dense linear algebra that opinet needs.
//!
//! This crate is internal to opinet and has no stable API. It keeps faer's generic code, which is
//! slow to compile, behind a few plain functions. Everything runs on one thread, so that rounding
//! never depends on the thread count.

use faer::{Accum, MatMut, MatRef, Par};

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

    /// `self · other`.
    pub fn times(&self, other: &Matrix) -> Matrix {
        let mut product = Self::zeros(self.rows, other.columns);
        faer::linalg::matmul::matmul(
            product.view_mut(),
            Accum::Replace,
            self.view(),
            other.view(),
            1.0,
            Par::Seq,
        );
        product
    }

    /// Adds `factor · leftᵀ · right`.
    pub fn add_product(&mut self, factor: f64, left: &Matrix, right: &Matrix) {
        let (left, right) = (left.view().transpose(), right.view());
        faer::linalg::matmul::matmul(self.view_mut(), Accum::Add, left, right, factor, Par::Seq);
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

    /// An orthonormal basis of the columns: the thin `Q` of a QR factorisation.
    pub fn orthonormalised(&self) -> Matrix {
        Self::copy_of(self.view().qr().compute_thin_Q().as_ref())
    }

    /// Rotates the columns, and `offsets` with them, and drops those that end below `tolerance`.
    ///
    /// `|selfᵀ·x + offsets|²` stays the same function of `x`, but for a constant and for what is
    /// dropped.
    pub fn compressed(&self, offsets: &[f64], tolerance: f64) -> (Matrix, Vec<f64>) {
        // The offsets ride along as one more column, too small ever to be chosen as a pivot.
        const SHRINK: f64 = f64::from_bits((1023 - 200) << 52);
        let mut wide = Self::zeros(self.columns, self.rows + 1);
        wide.view_mut().subcols_mut(0, self.rows).copy_from(self.view().transpose());
        wide.column_mut(self.rows).iter_mut().zip(offsets).for_each(|(cell, s)| *cell = s * SHRINK);
        let factors = wide.view().col_piv_qr();
        let (triangle, order) = (factors.thin_R(), factors.P().arrays().0);
        let rank =
            (0..triangle.nrows()).take_while(|&k| triangle[(k, k)].abs() > tolerance).count();
        let (mut kept, mut rotated) = (Self::zeros(self.rows, rank), vec![0.0; rank]);
        for (position, &row) in order.iter().enumerate() {
            for column in 0..rank.min(position + 1) {
                match kept.column_mut(column).get_mut(row) {
                    Some(cell) => *cell = triangle[(column, position)],
                    None => rotated[column] = triangle[(column, position)] / SHRINK,
                }
            }
        }
        (kept, rotated)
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn compression_keeps_the_quadratic_and_drops_dependent_columns() {
        let columns = vec![1.0, 2.0, 0.5, 0.0, 1.0, 3.0, 1.0, 3.0, 3.5];
        let (matrix, offsets) = (Matrix::from_values(3, 3, columns).unwrap(), [0.3, -2.0, 1.0]);
        let (small, rotated) = matrix.compressed(&offsets, 1e-9);
        assert_eq!(small.columns(), 2);
        let value = |matrix: &Matrix, offsets: &[f64], x: &[f64]| -> f64 {
            matrix.project(x).iter().zip(offsets).map(|(p, s)| (p + s).powi(2) - s * s).sum()
        };
        for x in [[1.0, 0.0, 0.0], [0.2, -3.0, 1.5]] {
            assert!((value(&matrix, &offsets, &x) - value(&small, &rotated, &x)).abs() < 1e-12);
        }
    }
}
