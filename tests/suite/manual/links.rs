//! The links between the pages.

use std::fs;
use std::path::{Path, PathBuf};

use pulldown_cmark::{Event, Options, Parser, Tag, TagEnd};

use super::TOP;

#[derive(Default)]
struct Page {
    /// The targets of its relative links and images.
    links: Vec<String>,
    /// Its headings, as GitHub names them.
    anchors: Vec<String>,
}

fn read(path: &Path) -> Page {
    let mut page = Page::default();
    let mut heading = String::new();
    for event in Parser::new_ext(&fs::read_to_string(path).unwrap(), Options::ENABLE_TABLES) {
        match event {
            Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. })
                if !dest_url.contains("://") =>
            {
                page.links.push(dest_url.to_string());
            }
            Event::Start(Tag::Heading { .. }) => heading.clear(),
            Event::Text(text) | Event::Code(text) => heading += &text,
            Event::End(TagEnd::Heading(_)) => {
                heading.retain(|c| c.is_alphanumeric() || " -_".contains(c));
                page.anchors.push(heading.to_lowercase().replace(' ', "-"));
            }
            _ => {}
        }
    }
    page
}

fn docs() -> impl Iterator<Item = PathBuf> {
    let entries = fs::read_dir(format!("{TOP}/docs")).unwrap();
    let paths = entries.map(|entry| entry.unwrap().path());
    paths.filter(|path| path.extension().is_some_and(|extension| extension == "md"))
}

#[test]
fn every_relative_link_and_anchor_resolves() {
    let readmes = ["", "codecs", "forward", "lsdb", "spf", "fixtures", "fuzz"];
    let readmes = readmes.map(|directory| Path::new(TOP).join(directory).join("README.md"));
    let mut broken = Vec::new();
    for path in docs()
        .chain(readmes)
        .chain([Path::new(TOP).join("CONTRIBUTING.md")])
    {
        for link in read(&path).links {
            let (file, anchor) = link.split_once('#').unwrap_or((&link, ""));
            let target = match file {
                "" => path.clone(),
                _ => path.with_file_name(file),
            };
            let has_anchor = || read(&target).anchors.iter().any(|known| known == anchor);
            if !(target.exists() && (anchor.is_empty() || has_anchor())) {
                broken.push(format!("{}: {link}", path.display()));
            }
        }
    }
    assert!(broken.is_empty(), "{broken:#?}");
}

#[test]
fn the_readme_leads_to_every_page() {
    let links = read(&Path::new(TOP).join("README.md")).links;
    for path in docs() {
        let link = format!("docs/{}", path.file_name().unwrap().display());
        assert!(links.contains(&link), "README.md has no link to {link}");
    }
}
