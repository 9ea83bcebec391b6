//! The shared token, and the TLS identity that comes from it.
//!
//! Every holder of the token derives the same certificate authority, signs itself a certificate
//! with it, and trusts no other. So one secret is all that a cluster has to share, and the token
//! itself is sent only to a server that has proved that it knows it.

use p256::pkcs8::EncodePrivateKey;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use sha2::{Digest, Sha256};
use std::fmt;
use subtle::ConstantTimeEq;
use tonic::metadata::{Ascii, MetadataValue};
use tonic::transport::{Certificate, ClientTlsConfig, Identity, ServerTlsConfig};
use tonic::{Request, Status};

/// The name in every certificate, whatever the host.
const SERVER_NAME: &str = "opinet";
const KEY_CONTEXT: &str = "opinet tls v1:";
/// Anyone who can connect may test guesses against the certificate, so tokens must be long.
const SHORTEST_TOKEN: usize = 16;
const LONGEST_TOKEN: usize = 1024;

/// Why a token cannot be used.
#[derive(Debug, thiserror::Error)]
pub enum SecurityError {
    /// It cannot go in a header.
    #[error(
        "it must be 1 to {LONGEST_TOKEN} printable ASCII characters; make one with `opinet token`"
    )]
    Unprintable,
    /// It could be guessed.
    #[error(
        "it must have at least {SHORTEST_TOKEN} characters, since the TLS keys come from it; make one with `opinet token`"
    )]
    Short,
    /// The system failed us.
    #[error("cannot make keys: {0}")]
    Keys(String),
}

/// 256 random bits in hexadecimal.
pub fn random_token() -> Result<String, SecurityError> {
    let mut bytes = [0; 32];
    getrandom::fill(&mut bytes).map_err(|error| SecurityError::Keys(error.to_string()))?;
    Ok(bytes.iter().map(|byte| format!("{byte:02x}")).collect())
}

/// How a process proves that it belongs to the cluster. The default proves nothing.
#[derive(Clone, Default)]
pub struct Security {
    bearer: Option<MetadataValue<Ascii>>,
    pub(crate) tls: Option<Box<(ServerTlsConfig, ClientTlsConfig)>>,
}

impl fmt::Debug for Security {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "Security {{ token: {}, tls: {} }}", self.has_token(), self.has_tls())
    }
}

impl Security {
    /// A token that travels in plain text.
    pub fn plain(token: &str) -> Result<Self, SecurityError> {
        let printable = (1..=LONGEST_TOKEN).contains(&token.len())
            && token.bytes().all(|b| (b' '..=b'~').contains(&b));
        let bearer =
            format!("Bearer {token}").parse::<MetadataValue<Ascii>>().ok().filter(|_| printable);
        let mut bearer = bearer.ok_or(SecurityError::Unprintable)?;
        bearer.set_sensitive(true);
        Ok(Self { bearer: Some(bearer), tls: None })
    }

    /// A token, with TLS on every connection.
    pub fn encrypted(token: &str) -> Result<Self, SecurityError> {
        let plain = Self::plain(token)?;
        if token.len() < SHORTEST_TOKEN {
            return Err(SecurityError::Short);
        }
        let tls = derive_tls(token).map_err(|error| SecurityError::Keys(error.to_string()))?;
        Ok(Self { tls: Some(Box::new(tls)), ..plain })
    }

    /// Whether calls carry a token.
    pub fn has_token(&self) -> bool {
        self.bearer.is_some()
    }

    /// Whether connections are encrypted.
    pub fn has_tls(&self) -> bool {
        self.tls.is_some()
    }

    /// A call that carries the token.
    pub fn request<T>(&self, message: T) -> Request<T> {
        let mut request = Request::new(message);
        if let Some(bearer) = &self.bearer {
            request.metadata_mut().insert("authorization", bearer.clone());
        }
        request
    }

    /// Whether an `authorization` header carries the token. The time taken does not tell how nearly.
    pub fn accepts(&self, authorization: &[u8]) -> bool {
        self.bearer.as_ref().is_none_or(|ours| ours.as_bytes().ct_eq(authorization).into())
    }

    /// Refuses a call that does not carry the token.
    pub fn admit<T>(&self, request: &Request<T>) -> Result<(), Status> {
        match request.metadata().get("authorization").map_or(&[][..], MetadataValue::as_bytes) {
            theirs if self.accepts(theirs) => Ok(()),
            [] => Err(Status::unauthenticated(
                "the token is missing; set OPINET_TOKEN to the coordinator's",
            )),
            _ => Err(Status::unauthenticated(
                "the token is wrong; give every process the same OPINET_TOKEN",
            )),
        }
    }
}

fn derive_tls(
    token: &str,
) -> Result<(ServerTlsConfig, ClientTlsConfig), Box<dyn std::error::Error>> {
    let scalar = Sha256::new().chain_update(KEY_CONTEXT).chain_update(token).finalize();
    let secret = p256::SecretKey::from_bytes(&scalar).map_err(|error| error.to_string())?;
    let document = secret.to_pkcs8_der().map_err(|error| error.to_string())?;

    let mut authority = CertificateParams::default();
    authority.distinguished_name.push(DnType::CommonName, "opinet authority");
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    let authority =
        CertifiedIssuer::self_signed(authority, KeyPair::try_from(document.as_bytes())?)?;

    let mut own = CertificateParams::new([SERVER_NAME.to_owned()])?;
    own.distinguished_name.push(DnType::CommonName, SERVER_NAME);
    let key = KeyPair::generate()?;
    let identity = Identity::from_pem(own.signed_by(&key, &authority)?.pem(), key.serialize_pem());
    let client = ClientTlsConfig::new()
        .ca_certificate(Certificate::from_pem(authority.pem()))
        .domain_name(SERVER_NAME);
    Ok((ServerTlsConfig::new().identity(identity), client))
}
