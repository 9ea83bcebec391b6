//! From a path to clean text. Every input goes through here.

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use opinet_model::InputError;
use std::borrow::Cow;
use std::io::Read;
use std::path::Path;
use unicode_normalization::UnicodeNormalization;

/// The bytes of a regular file of at most `limit` bytes.
pub fn read(path: &Path, limit: u64) -> Result<Vec<u8>, InputError> {
    let refuse = |problem: String| InputError::new(path.display().to_string(), problem);
    let unreadable = |error| refuse(format!("cannot read it: {error}; check the path"));
    let too_large =
        || refuse(format!("it is larger than the limit of {} MiB; use a smaller one", limit >> 20));
    // Looking first keeps a pipe or a device from blocking us in `open`.
    let metadata = path.metadata().map_err(unreadable)?;
    if !metadata.is_file() {
        return Err(refuse("it is not a regular file; name one".into()));
    }
    if metadata.len() > limit {
        return Err(too_large());
    }
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(limit + 1).read_to_end(&mut bytes))
        .map_err(unreadable)?;
    if bytes.len() as u64 > limit { Err(too_large()) } else { Ok(bytes) }
}

/// The content of a file that may be compressed with gzip. `limit` bounds what comes out.
pub(crate) fn unpack<'a>(
    name: &str,
    bytes: &'a [u8],
    limit: u64,
) -> Result<Cow<'a, [u8]>, InputError> {
    if !bytes.starts_with(b"\x1f\x8b") {
        return Ok(bytes.into());
    }
    let mut content = Vec::new();
    flate2::bufread::MultiGzDecoder::new(bytes).take(limit + 1).read_to_end(&mut content).map_err(
        |error| {
            InputError::new(name, format!("its gzip data are damaged ({error}); fetch it again"))
        },
    )?;
    if content.len() as u64 > limit {
        let problem = format!(
            "unpacked, it is larger than the limit of {} MiB; use a smaller one",
            limit >> 20
        );
        return Err(InputError::new(name, problem));
    }
    Ok(content.into())
}

/// Text with no byte-order mark, whose lines end in `\n`.
#[derive(Debug)]
pub struct Decoded {
    /// The text.
    pub text: String,
    /// Whether nothing said what the encoding was, and Windows-1252 was assumed.
    pub guessed: bool,
}

/// Decodes UTF-8, UTF-16, an encoding that an XML declaration names, or else Windows-1252.
pub fn decode(name: &str, bytes: &[u8]) -> Result<Decoded, InputError> {
    let refuse = |what: &str| InputError::new(name, format!("{what}; save it as UTF-8 text"));
    if let Some(format) = super::foreign::binary(bytes) {
        return Err(InputError::new(name, format!("this is {format}")));
    }
    let marked = Encoding::for_bom(bytes).map(|found| found.0).or_else(|| unmarked_utf16(bytes));
    let (text, guessed) = match (marked, std::str::from_utf8(bytes)) {
        (None, Ok(text)) => (text.into(), false),
        _ => {
            let known = marked.or_else(|| declared(bytes));
            if known.is_none() && bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii()) {
                let line = 1 + bytes
                    .utf8_chunks()
                    .next()
                    .map_or(0, |chunk| chunk.valid().matches('\n').count());
                return Err(refuse(&format!("parts of it are UTF-8, but line {line} is not")));
            }
            let (text, encoding, broken) = known.unwrap_or(WINDOWS_1252).decode(bytes);
            if broken {
                return Err(refuse(&format!("it is marked as {} but is not", encoding.name())));
            }
            (text, known.is_none())
        }
    };
    if text.contains('\0') {
        return Err(refuse("this is binary, compressed or UTF-32 data"));
    }
    // Old DOS tools end a file with Ctrl-Z, joining files leaves marks inside, and pasted text has
    // spaces that only look ordinary.
    let mut text = text.into_owned();
    text.truncate(text.trim_end_matches('\u{1a}').len());
    if !text.is_ascii() {
        text = text.replace(['\u{feff}', '\u{200b}'], "").replace(['\u{a0}', '\u{202f}'], " ");
    }
    if text.contains('\r') {
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n");
    }
    Ok(Decoded { text, guessed })
}

/// Joins letters with their accents (Unicode's NFC), so that a name has one spelling. This is no
/// part of decoding, because the paths in a scenario must keep their bytes.
pub(crate) fn composed(text: &str) -> Cow<'_, str> {
    if text.is_ascii() { text.into() } else { text.nfc().collect::<String>().into() }
}

/// Text that is mostly ASCII has a zero in every other byte of UTF-16.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let start = &bytes[..bytes.len().min(400)];
    let mostly_zero =
        |side| start.iter().skip(side).step_by(2).filter(|&&b| b == 0).count() * 4 > start.len();
    match (mostly_zero(0), mostly_zero(1)) {
        (true, false) => Some(UTF_16BE),
        (false, true) => Some(UTF_16LE),
        _ => None,
    }
}

fn declared(bytes: &[u8]) -> Option<&'static Encoding> {
    let start = String::from_utf8_lossy(&bytes[..bytes.len().min(200)]);
    let declaration = start.trim_start().strip_prefix("<?xml")?.split("?>").next()?;
    Encoding::for_label(declaration.split_once("encoding")?.1.split(['"', '\'']).nth(1)?.as_bytes())
}
