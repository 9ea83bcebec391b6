//! Orthonormal bases, and compression to the directions that matter.

use crate::{Matrix, dot};
use faer::linalg::matmul::matmul;
use faer::linalg::triangular_inverse::invert_upper_triangular;
use faer::{Accum, Par, Side};
use std::f64::consts::FRAC_1_SQRT_2;

/// From here on, it pays to factorise by way of large products.
const MANY_COLUMNS: usize = 200;
/// A Gram matrix of this condition gives columns that are orthonormal to about seven digits.
const TRUSTED_CONDITION: f64 = 1e9;
/// This share of its size, added to its diagonal, lets any Gram matrix be factorised.
const SHIFT: f64 = 1e-11;

impl Matrix {
    /// An orthonormal basis of the columns: the thin `Q` of a QR factorisation.
    pub fn orthonormalised(&self) -> Matrix {
        Self::copy_of(self.view().qr().compute_thin_Q().as_ref())
    }

    /// How far the last column is from all that the others can make. There are no more columns than rows.
    pub fn distance_of_last_column(&self) -> f64 {
        self.view().qr().thin_R()[(self.columns - 1, self.columns - 1)].abs()
    }

    /// An orthonormal basis of the columns of `self` on top of the identity, in those two parts.
    pub fn orthonormalised_with_identity(&self) -> (Matrix, Matrix) {
        let quick = (self.columns >= MANY_COLUMNS).then(|| self.by_cholesky()).flatten();
        quick.unwrap_or_else(|| self.by_reflections())
    }

    fn by_reflections(&self) -> (Matrix, Matrix) {
        let mut stacked = Self::zeros(self.rows + self.columns, self.columns);
        for column in 0..self.columns {
            let values = stacked.column_mut(column);
            values[..self.rows].copy_from_slice(self.column(column));
            values[self.rows + column] = 1.0;
        }
        let basis = stacked.orthonormalised();
        (basis.some_rows(0, self.rows), basis.some_rows(self.rows, self.columns))
    }

    /// Shifted Cholesky QR (Fukaya and others, 2020). A pass with a shift divides the condition by
    /// about `1/√SHIFT`, and the identity tells when it is small enough for a last one without.
    fn by_cholesky(&self) -> Option<(Matrix, Matrix)> {
        let mut parts: Option<(Matrix, Matrix)> = None;
        // No eigenvalue of the Gram matrix is below this.
        let mut floor = 1.0;
        for _ in 0..4 {
            let top = parts.as_ref().map_or(self, |parts| &parts.0);
            let mut gram = top.upper_gram();
            match &parts {
                Some((_, bottom)) => gram
                    .values
                    .iter_mut()
                    .zip(bottom.upper_gram().values)
                    .for_each(|(sum, more)| *sum += more),
                None => gram.add_to_diagonal(1.0),
            }
            let size = dot(&gram.values, &gram.values).sqrt();
            let shift = if size <= TRUSTED_CONDITION * floor { 0.0 } else { SHIFT * size };
            gram.add_to_diagonal(shift);
            let factors = gram.view().llt(Side::Upper).ok()?;
            let mut inverse = Self::zeros(self.columns, self.columns);
            invert_upper_triangular(inverse.view_mut(), factors.L().transpose(), Par::Seq);
            let top = top.times(&inverse);
            parts = Some((top, parts.map(|parts| parts.1.times(&inverse)).unwrap_or(inverse)));
            if shift == 0.0 {
                return parts;
            }
            floor /= floor + shift;
        }
        None
    }

    /// At least the upper triangle of `selfᵀ · self`.
    fn upper_gram(&self) -> Matrix {
        Self::by_blocks(self.columns, self.columns, |columns, gram| {
            let (left, right) = (
                self.view().subcols(0, columns.end),
                self.view().subcols(columns.start, columns.len()),
            );
            matmul(
                gram.subrows_mut(0, columns.end),
                Accum::Replace,
                left.transpose(),
                right,
                1.0,
                Par::Seq,
            );
        })
    }

    fn add_to_diagonal(&mut self, value: f64) {
        self.values.iter_mut().step_by(self.rows + 1).for_each(|entry| *entry += value);
    }

    /// Rotates the columns, and `offsets` with them, and drops those that end below `tolerance`.
    ///
    /// `|selfᵀ·x + offsets|²` stays the same function of `x`, but for a constant and for what is
    /// dropped.
    pub fn compressed(&self, offsets: &[f64], tolerance: f64) -> (Matrix, Vec<f64>) {
        if self.columns.min(self.rows) >= MANY_COLUMNS {
            return self.compressed_by_mixing(offsets, tolerance);
        }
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

    /// Pivoting reads the whole matrix for each column. Once the rows are well mixed, any of them
    /// are nearly as good as pivots, and the factorisation can go by blocks.
    fn compressed_by_mixing(&self, offsets: &[f64], tolerance: f64) -> (Matrix, Vec<f64>) {
        let strides = || (0..=self.rows.ilog2()).map(|power| 1 << power);
        let mut wide = Self::copy_of(self.view().transpose());
        wide.flip_columns();
        strides().for_each(|stride| wide.mix_columns(stride));
        wide.add_column().copy_from_slice(offsets);
        let triangle = Self::copy_of(wide.view().qr().thin_R());
        let mut squares = vec![0.0; triangle.rows];
        for column in (0..self.rows).map(|column| triangle.column(column)) {
            squares.iter_mut().zip(column).for_each(|(sum, value)| *sum += value * value);
        }
        // Under pivoting, a column that is dropped may have each entry as large as the tolerance.
        let matters = |&squares: &f64| squares > tolerance * tolerance * self.rows as f64;
        let rank = squares.iter().rposition(matters).map_or(0, |last| last + 1);
        let mut kept = Self::copy_of(triangle.view().submatrix(0, 0, rank, self.rows));
        strides().rev().for_each(|stride| kept.mix_columns(stride));
        kept.flip_columns();
        (Self::copy_of(kept.view().transpose()), triangle.column(self.rows)[..rank].to_vec())
    }

    /// Changes the signs of an irregular half of the columns, always the same.
    fn flip_columns(&mut self) {
        for (values, column) in self.panels_mut(1).zip(0u64..) {
            if (column * column).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 63 == 1 {
                values.iter_mut().for_each(|value| *value = -*value);
            }
        }
    }

    /// One level of a Hadamard transform, which undoes itself: columns that are `stride` apart
    /// become their sum and difference.
    fn mix_columns(&mut self, stride: usize) {
        let half = stride * self.rows;
        for (left, right) in
            self.panels_mut(2 * stride).filter_map(|pair| pair.split_at_mut_checked(half))
        {
            for (a, b) in left.iter_mut().zip(right) {
                (*a, *b) = (FRAC_1_SQRT_2 * (*a + *b), FRAC_1_SQRT_2 * (*a - *b));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn value(matrix: &Matrix, offsets: &[f64], x: &[f64]) -> f64 {
        matrix.project(x).iter().zip(offsets).map(|(p, s)| (p + s).powi(2) - s * s).sum()
    }

    #[test]
    fn compression_keeps_the_quadratic_and_drops_dependent_columns() {
        let columns = vec![1.0, 2.0, 0.5, 0.0, 1.0, 3.0, 1.0, 3.0, 3.5];
        let (matrix, offsets) = (Matrix::from_values(3, 3, columns).unwrap(), [0.3, -2.0, 1.0]);
        let (small, rotated) = matrix.compressed(&offsets, 1e-9);
        assert_eq!(small.columns(), 2);
        for x in [[1.0, 0.0, 0.0], [0.2, -3.0, 1.5]] {
            assert!((value(&matrix, &offsets, &x) - value(&small, &rotated, &x)).abs() < 1e-12);
        }
    }

    fn noise(rows: usize, columns: usize, by: f64) -> Matrix {
        let values = (0..rows * columns).map(|k| (by * (k * k) as f64).sin());
        Matrix::from_values(rows, columns, values.collect()).unwrap()
    }

    #[test]
    fn a_large_compression_does_so_too() {
        let (rows, rank, columns) = (MANY_COLUMNS + 67, 40, MANY_COLUMNS + 9);
        let matrix = noise(rows, rank, 0.7).times(&noise(rank, columns, 1.3));
        let (offsets, x) = (noise(columns, 1, 0.3).values, noise(rows, 1, 0.9).values);
        let (small, rotated) = matrix.compressed(&offsets, 1e-9);
        assert_eq!(small.columns(), rank);
        assert!((value(&matrix, &offsets, &x) / value(&small, &rotated, &x) - 1.0).abs() < 1e-12);
    }

    #[test]
    fn cholesky_gives_the_basis_of_reflections_over_nine_orders_of_magnitude() {
        let (rows, columns) = (300, MANY_COLUMNS + 30);
        let mut graded = noise(rows, columns, 0.7);
        for column in 0..columns {
            graded
                .column_mut(column)
                .iter_mut()
                .for_each(|value| *value *= 1e7 * 0.9f64.powi(column as i32));
        }
        let matrix = graded.times(&noise(columns, columns, 1.3));
        let (quick, sure) = (matrix.by_cholesky().unwrap(), matrix.by_reflections());
        for column in 0..columns {
            let along = dot(quick.0.column(column), sure.0.column(column))
                + dot(quick.1.column(column), sure.1.column(column));
            assert!((along.abs() - 1.0).abs() < 1e-6, "column {column}: {along}");
        }
    }
}
