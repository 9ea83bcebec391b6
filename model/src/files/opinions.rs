//! Initial opinions from a table.
