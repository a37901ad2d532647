//! GML: keys, each with a number, a string or a list of more keys in brackets.

use std::borrow::Cow;

use super::{Attributes, DRAWN_LABEL, Edge, Graph, Lines, MAX_DEPTH, Node, entities};
use crate::text::LineError;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Token<'a> {
    Word(&'a str),
    Quoted(&'a str),
    Open,
    Close,
}

enum Value<'a> {
    Text(Cow<'a, str>),
    /// Its keys come next.
    List,
}

struct Parser<'a> {
    rest: &'a str,
    lines: Lines<'a>,
    /// The line of the latest token.
    line: usize,
    /// The lines on which the lists began that are still open.
    open: Vec<usize>,
}

/// Whether `graph [` comes after nothing but simple keys, such as `Creator`.
pub(super) fn is_gml(text: &str) -> bool {
    Parser::new(text).enter_graph()
}

pub(super) fn read(text: &str) -> Result<Graph, LineError> {
    let mut parser = Parser::new(text);
    parser.enter_graph();
    let (mut graph, mut directed) = (Graph::default(), false);
    while let Some(pair) = parser.pair()? {
        let line = parser.line;
        match pair {
            ("node", Value::List) => {
                let mut attributes = parser.attributes()?;
                graph.nodes.push(Node {
                    line,
                    id: attributes.take("id", line)?,
                    is_group: attributes.get("isGroup") == Some("1"),
                    attributes,
                });
            }
            ("edge", Value::List) => {
                graph
                    .edges
                    .push(Edge::new(line, parser.attributes()?, false)?)
            }
            ("directed", Value::Text(flag)) => directed = flag == "1",
            (_, Value::List) => parser.skip_list()?,
            _ => {}
        }
    }
    graph
        .edges
        .iter_mut()
        .for_each(|edge| edge.directed = directed);
    while let Some((key, value)) = parser.pair()? {
        match (key, value) {
            ("graph" | "node" | "edge", _) => {
                return Err(parser.error(format!("`{key}` comes after the end of the graph")));
            }
            (_, Value::List) => parser.skip_list()?,
            _ => {}
        }
    }
    Ok(graph)
}

impl<'a> Parser<'a> {
    fn new(text: &'a str) -> Self {
        Self {
            rest: text,
            lines: Lines::new(text),
            line: 1,
            open: Vec::new(),
        }
    }

    fn error(&self, message: impl std::fmt::Display) -> LineError {
        LineError::new(self.line, message)
    }

    fn enter_graph(&mut self) -> bool {
        while let Ok(Some((key, value))) = self.pair() {
            match value {
                Value::List => return key == "graph",
                Value::Text(text) if text.starts_with('=') => break,
                Value::Text(_) => {}
            }
        }
        false
    }

    fn token(&mut self) -> Result<Option<Token<'a>>, LineError> {
        let mut rest = self.rest.trim_start();
        while rest.starts_with('#') {
            rest = rest
                .split_once('\n')
                .map_or("", |(_, next)| next.trim_start());
        }
        self.line = self.lines.at(self.lines.text.len() - rest.len());
        let token;
        (token, self.rest) = match rest.as_bytes() {
            [] => return Ok(None),
            [b'[', ..] => (Token::Open, &rest[1..]),
            [b']', ..] => (Token::Close, &rest[1..]),
            [b'"', ..] => {
                let parts = rest[1..].split_once('"');
                let (text, after) = parts.ok_or_else(|| self.error("this string has no end"))?;
                (Token::Quoted(text), after)
            }
            _ => {
                let end = rest.find(|c: char| c.is_whitespace() || "[]\"".contains(c));
                let (word, after) = rest.split_at(end.unwrap_or(rest.len()));
                (Token::Word(word), after)
            }
        };
        Ok(Some(token))
    }

    /// The next key and its value, or `None` at the end of the list or file.
    fn pair(&mut self) -> Result<Option<(&'a str, Value<'a>)>, LineError> {
        let key = match (self.token()?, self.open.last()) {
            (Some(Token::Word(key)), _)
                if key.starts_with(|c: char| c.is_alphabetic() || c == '_') =>
            {
                key
            }
            (Some(Token::Close), Some(_)) | (None, None) => {
                self.open.pop();
                return Ok(None);
            }
            (None, Some(&line)) => return Err(LineError::new(line, "this `[` is never closed")),
            _ => return Err(self.error("expected a key")),
        };
        let line = self.line;
        let value = match self.token()? {
            Some(Token::Word(word)) => Value::Text(word.into()),

            Some(Token::Quoted(text)) => Value::Text(entities::resolve(text)),
            Some(Token::Open) if self.open.len() == MAX_DEPTH => {
                return Err(self.error("lists are nested more than 64 deep"));
            }
            Some(Token::Open) => {
                self.open.push(self.line);
                Value::List
            }
            _ => return Err(LineError::new(line, format_args!("`{key}` has no value"))),
        };
        Ok(Some((key, value)))
    }

    fn skip_list(&mut self) -> Result<(), LineError> {
        let depth = self.open.len();
        while self.open.len() >= depth {
            self.pair()?;
        }
        Ok(())
    }

    /// The rest of a node or edge.
    fn attributes(&mut self) -> Result<Attributes, LineError> {
        let mut attributes = Attributes::default();
        while let Some((key, value)) = self.pair()? {
            match (value, attributes.0.get_mut(key)) {
                // networkx writes a list as a repeated key.
                (Value::Text(text), Some(earlier)) => earlier.extend([",", &text]),
                (Value::Text(text), None) => attributes.set(key, &text),
                (Value::List, _) if key == "graphics" => {
                    let graphics = self.attributes()?;
                    for (axis, name) in [("x", "graphics.x"), ("y", "graphics.y")] {
                        attributes.set(name, graphics.get(axis).unwrap_or_default());
                    }
                }
                (Value::List, _) if key == "LabelGraphics" => {
                    let label = self.attributes()?;
                    attributes.set_once(DRAWN_LABEL, label.get("text").unwrap_or_default());
                }
                (Value::List, _) => self.skip_list()?,
            }
        }
        Ok(attributes.with_drawn_label())
    }
}
