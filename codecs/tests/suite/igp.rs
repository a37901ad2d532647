//! What the tests of the three IGPs share.

use std::fmt::Debug;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

/// Bytes from hex with any white space.
pub fn bytes(text: &str) -> Vec<u8> {
    hex::decode(text.split_whitespace().collect::<String>()).unwrap()
}

pub fn json(text: &str) -> Value {
    serde_json::from_str(text).unwrap()
}

/// The JSON of a value, which has to read back as that value.
#[track_caller]
pub fn to_json<T: Serialize + DeserializeOwned + PartialEq + Debug>(value: &T) -> Value {
    let text = serde_json::to_string(value).unwrap();
    assert_eq!(&serde_json::from_str::<T>(&text).unwrap(), value);
    json(&text)
}

pub fn messages(errors: Vec<&bierguard_codecs::DecodeError>) -> Vec<String> {
    errors.iter().map(ToString::to_string).collect()
}

/// `bytes` with their own length written at `at`.
pub fn with_length(mut bytes: Vec<u8>, at: usize) -> Vec<u8> {
    let length = u16::try_from(bytes.len()).unwrap();
    bytes[at..at + 2].copy_from_slice(&length.to_be_bytes());
    bytes
}
