//! Compact forms of data for the page: router indexes, and JSON that it unpacks on demand.

use std::io::{self, Write};

use base64::prelude::{BASE64_STANDARD, Engine};
use bierguard::spf::model::RouterIx;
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

/// Routers as the page names them: by position in its list.
pub fn indexes<'r>(routers: impl IntoIterator<Item = &'r RouterIx>) -> Vec<usize> {
    routers.into_iter().map(|router| router.index()).collect()
}
