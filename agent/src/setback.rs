//! Tells a refusal by the coordinator from a fault that may pass.

use crate::Error;
use opinet_proto::transport::{Fault, root_cause};
use tonic::{Code, Status};

/// Why a call to the coordinator ended before the run did.
pub(crate) enum Setback {
    /// Calling again may help.
    Passing(String),
    Final(Error),
}

impl From<Fault> for Setback {
    fn from(fault: Fault) -> Self {
        let cause = root_cause(&*fault);
        let refused = |reason: &str| Setback::Final(Error::Refused(reason.to_owned()));
        let refusals = [
            Code::Unauthenticated,
            Code::FailedPrecondition,
            Code::AlreadyExists,
            Code::InvalidArgument,
        ];
        match fault.downcast_ref::<Status>() {
            Some(status) if refusals.contains(&status.code()) => {
                refused(&format!("the coordinator refused this agent: {cause}"))
            }
            Some(status) if status.code() == Code::Unimplemented => refused(
                "that server is not a coordinator that speaks opinet.v1; check the address and the release",
            ),
            // The TLS and HTTP/2 layers offer nothing but their words to tell these apart.
            _ if cause.contains("UTF8String") => {
                refused(&format!("the coordinator is not trusted: {cause}"))
            }
            _ if cause.contains("certificate") => refused(
                "the token is wrong, so the coordinator's certificate is not trusted; give every process the same OPINET_TOKEN",
            ),
            _ if cause.contains("corrupt message") => refused(
                "the coordinator does not use TLS; give both the same token, and --plaintext to both or neither",
            ),
            _ if cause.contains("invalid size") => refused(
                "the coordinator uses TLS; set OPINET_TOKEN to its token, and drop --plaintext",
            ),
            _ => Setback::Passing(cause),
        }
    }
}
