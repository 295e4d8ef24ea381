//! Reads a trace from the RFC's text.

use crate::role::Role;

/// One paragraph that starts with `{client}` or `{server}`, and the values under it.
#[derive(Clone)]
pub(super) struct Step {
    pub(super) role: Role,
    pub(super) title: String,
    pub(super) values: Vec<(String, Vec<u8>)>,
}

impl Step {
    pub(super) fn value(&self, name: &str) -> Option<&[u8]> {
        self.values.iter().find(|(known, _)| known == name).map(|(_, value)| &value[..])
    }

    pub(super) fn record(&self) -> Option<&[u8]> {
        self.value("complete record")
    }

    pub(super) fn message(&self) -> Option<&[u8]> {
        self.title.starts_with("construct").then(|| &self.values[0].1[..])
    }
}

#[derive(Clone)]
pub(super) struct Trace(pub(super) Vec<Step>);

impl Trace {
    pub(super) fn of_section(number: u8) -> Self {
        let path = std::env::var_os("RFC8448").expect("RFC8448 must name the RFC's text");
        let text = std::fs::read_to_string(path).expect("RFC8448 must name a readable file");
        let heading = |number: u8| format!("{number}.  ");
        let (this, next) = (heading(number), heading(number + 1));
        let section = text.lines().skip_while(|line| !line.starts_with(&this));
        // Only headings, page headers and footers start at the margin.
        let lines = section.take_while(|line| !line.starts_with(&next));
        let words = lines.filter(|line| line.starts_with(' ')).flat_map(str::split_whitespace);
        let text = words.collect::<Vec<_>>().join(" ");
        let steps: Vec<_> = text.split('{').skip(1).map(parse_step).collect();
        assert!(!steps.is_empty(), "the file has no section {number}");
        Self(steps)
    }

    /// The value of the derivation with this label.
    pub(super) fn secret(&self, label: &str) -> Option<&[u8]> {
        let title = format!("\"tls13 {label}\"");
        self.0
            .iter()
            .filter(|step| step.title.ends_with(&title))
            .find_map(|step| step.value("expanded"))
    }

    /// The first message of this name that `role` makes.
    pub(super) fn message(&self, role: Role, name: &str) -> Option<&[u8]> {
        self.0.iter().filter(|step| step.role == role).find_map(|step| step.value(name))
    }
}

/// Takes `client} title: name (2 octets): 00 01 name (1 octets): 02`.
fn parse_step(text: &str) -> Step {
    let (role, text) = text.split_once("} ").unwrap();
    let role = if role == "client" { Role::Client } else { Role::Server };
    let (title, mut rest) = text.split_once(':').unwrap_or((text, ""));
    let mut values = Vec::new();
    while let Some((before, after)) = rest.split_once(" octets):") {
        let (name, len) = before.rsplit_once(" (").unwrap();
        // Each byte is a space and two digits.
        let (digits, after) = after.split_at(3 * len.parse::<usize>().unwrap());
        let bytes = digits.split_whitespace().map(|byte| u8::from_str_radix(byte, 16).unwrap());
        values.push((name.trim().to_owned(), bytes.collect()));
        rest = after;
    }
    Step { role, title: title.trim().to_owned(), values }
}
