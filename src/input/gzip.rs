//! Unpacks gzip as it is read, and refuses a decompression bomb.

use std::io::{self, Read};

use flate2::read::MultiGzDecoder;

/// A file may unpack to this much whatever its size, and beyond it to [`MAX_RATIO`] times its size.
const ALWAYS_ALLOWED: u64 = 256 << 20;
const MAX_RATIO: u64 = 200;

pub(super) struct Unpacked<R> {
    decoder: MultiGzDecoder<io::Take<R>>,
    produced: u64,
}

impl<R: Read> Unpacked<R> {
    pub fn new(packed: R) -> Self {
        Self {
            decoder: MultiGzDecoder::new(packed.take(u64::MAX)),
            produced: 0,
        }
    }
}

impl<R: Read> Read for Unpacked<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.decoder.read(buffer)?;
        self.produced += len as u64;
        let consumed = u64::MAX - self.decoder.get_ref().limit();
        if self.produced > ALWAYS_ALLOWED.max(consumed.saturating_mul(MAX_RATIO)) {
            return Err(io::Error::other(
                "it unpacks to more than 256 MiB and 200 times its size; if that is right, unpack it first",
            ));
        }
        Ok(len)
    }
}
