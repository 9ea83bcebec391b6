//! Generates the protocol's types, and its descriptors for reflection, without `protoc`.

use prost::Message;
use std::path::PathBuf;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=opinet");
    let mut descriptors = protox::compile(["opinet/v1/opinet.proto"], ["."])?;
    tonic_prost_build::configure()
        .build_transport(false)
        .boxed(".opinet.v1.CoordinatorMessage.kind.assignment")
        .compile_fds(descriptors.clone())?;
    // Every agent process keeps the descriptors in memory, so leave out the comments.
    descriptors.file.iter_mut().for_each(|file| file.source_code_info = None);
    let out = PathBuf::from(std::env::var("OUT_DIR")?);
    Ok(std::fs::write(out.join("descriptors.bin"), descriptors.encode_to_vec())?)
}
