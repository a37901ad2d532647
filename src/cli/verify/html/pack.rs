//! Data that the page unpacks only when it is asked for.

use std::io::{self, Write};

use base64::prelude::{BASE64_STANDARD, Engine};
use flate2::Compression;
use flate2::write::DeflateEncoder;
use serde::Serialize;

/// JSON, deflated, in base64.
#[derive(Serialize)]
pub struct Packed(String);

impl Packed {
    pub fn new(value: &impl Serialize) -> io::Result<Self> {
        let mut encoder = DeflateEncoder::new(Vec::new(), Compression::default());
        encoder.write_all(&serde_json::to_vec(value)?)?;
        Ok(Self(BASE64_STANDARD.encode(encoder.finish()?)))
    }
}
