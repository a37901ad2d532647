//! The state of Nokia SR OS, which has each LSP in hex.

use super::{Json, Model, Reader};
use crate::input::show::isis::Item;

pub const MODEL: Model = Model {
    marks: &["nokia-state:isis", "nokia-state:database"],
    command: "`info json /state router isis`",
    read,
};

/// Where the remaining lifetime lies in an LSP.
const LIFETIME: std::ops::Range<usize> = 10..12;

fn read(json: Json<'_>, reader: &mut Reader) {
    for instance in json.holders("database") {
        let name = instance.number::<u16>("isis-instance").unwrap_or(0);
        reader.isis(Item::Instance(&name.to_string()));
        for lsp in instance.each("database") {
            let mut pdu = lsp.octets("value");
            // The bytes are those that arrived, and have not aged.
            if let Some(lifetime) = pdu.as_mut().and_then(|pdu| pdu.get_mut(LIFETIME))
                && (lsp.is("zero-rtl") || lsp.number("lifetime-remain") == Some(0))
            {
                lifetime.fill(0);
            }
            reader.isis_from(lsp, pdu.map(Item::Raw));
        }
    }
}
