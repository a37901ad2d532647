//! Compares JSON by its keys and their types. Values may be corrected, and keys may be added.

use std::collections::BTreeSet;

use serde_json::{Deserializer, Value};

/// Paths such as `.entries[].cost`, each with a type that it has. An array's elements share one path.
type Schema = BTreeSet<(String, &'static str)>;

/// The type of every key. It is the only one of a `null`, which may give way to any value.
const PRESENT: &str = "present";

fn add(schema: &mut Schema, path: &str, value: &Value) {
    let kind = match value {
        Value::Null => PRESENT,
        Value::Bool(_) => "a boolean",
        Value::Number(number) if number.is_f64() => "a float",
        Value::Number(_) => "an integer",
        Value::String(_) => "a string",
        Value::Array(items) => {
            for item in items {
                add(schema, &format!("{path}[]"), item);
            }
            "an array"
        }
        Value::Object(fields) => {
            for (key, field) in fields {
                add(schema, &format!("{path}.{key}"), field);
            }
            "an object"
        }
    };
    schema.extend([(path.to_owned(), PRESENT), (path.to_owned(), kind)]);
}

/// The schema of one JSON value, or of JSON lines. Each `kind` of line has paths of its own.
fn schema(text: &str) -> Schema {
    let mut schema = Schema::new();
    for value in Deserializer::from_str(text).into_iter::<Value>() {
        let value = value.expect(text);
        add(&mut schema, value["kind"].as_str().unwrap_or(""), &value);
    }
    schema
}

/// A message for each key of `released` that `today` lacks, or has with another type.
pub fn broken_keys(released: &str, today: &str) -> Vec<String> {
    let (released, today) = (schema(released), schema(today));
    assert!(!released.is_empty(), "the recording is empty");
    let messages = released.difference(&today);
    Vec::from_iter(messages.map(|(path, kind)| format!("{path} is no longer {kind}")))
}

#[test]
fn only_a_lost_key_or_another_type_is_a_break() {
    let released = r#"{"hops": [{"id": 1, "parent": null}]}"#;
    let broken = |today| broken_keys(released, today);
    assert!(broken(r#"{"hops": [{"id": 2, "parent": 1, "new": 0}]}"#).is_empty());
    assert_eq!(
        broken(r#"{"hops": [{"id": 1}]}"#),
        [".hops[].parent is no longer present"]
    );
    assert_eq!(
        broken(r#"{"hops": [{"id": "1", "parent": null}]}"#),
        [".hops[].id is no longer an integer"]
    );
}
