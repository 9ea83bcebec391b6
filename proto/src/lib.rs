//! The gRPC protocol: its generated types, their conversions, and how connections are made.
//!
//! This crate is internal to opinet and has no stable API. The `.proto` file is stable.

mod convert;
mod security;
pub mod transport;

pub use security::{Security, SecurityError, random_token};

/// The messages and services of `opinet.v1`.
#[allow(missing_docs, clippy::large_enum_variant)]
pub mod v1 {
    tonic::include_proto!("opinet.v1");
}

/// The value of `Hello.protocol`.
pub const PROTOCOL: u32 = 1;

/// The value of `Hello.implementation` that promises our arithmetic.
pub const IMPLEMENTATION: &str = "opinet";
