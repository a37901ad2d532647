//! Files of the release open whole: nothing in them is refused, and nothing is silently dropped.

use std::fs;

use bierguard::input::topology;
use serde_json::Value;

use super::{path, read};
use crate::common::{encode, frames};

/// Asserts that `today` has every value of `released`, in the same place. It may have more keys.
fn assert_contains(today: &Value, released: &Value, place: &str) {
    match (today, released) {
        (Value::Object(_), Value::Object(fields)) => {
            for (key, field) in fields {
                assert_contains(&today[key], field, &format!("{place}.{key}"));
            }
        }
        (Value::Array(new), Value::Array(old)) if new.len() == old.len() => {
            for (n, (new, old)) in new.iter().zip(old).enumerate() {
                assert_contains(new, old, &format!("{place}[{n}]"));
            }
        }
        _ => assert_eq!(today, released, "{place}"),
    }
}

/// These files state no default, so writing one again must give back each of its values.
#[test]
fn topology_files_and_plans_keep_every_value() {
    for name in ["all-keys-bier", "all-keys-te", "plan", "plan-subsets"] {
        let released = read(&format!("{name}.toml"));
        let today = topology::write(&topology::parse(&released).expect(name)).expect(name);
        let [today, released] = [today, released].map(|text| toml::from_str(&text).unwrap());
        assert_contains(&today, &released, name);
    }
}

#[test]
fn decoded_lines_give_the_packets_that_they_gave() {
    let released = frames(&fs::read(path("packets.pcap")).unwrap());
    let today = frames(&encode(read("json/packets.jsonl"), &[]));
    assert!(!released.is_empty());
    assert_eq!(today.len(), released.len());
    for (n, (today, released)) in (1..).zip(today.iter().zip(&released)) {
        assert_eq!(today.data, released.data, "frame {n}");
    }
}
