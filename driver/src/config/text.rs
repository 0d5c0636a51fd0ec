//! Files of `keyword = value` lines, however an editor saved them, and complaints about them.

use std::fmt;
use std::fs::File;
use std::io::Read;
use std::ops::RangeInclusive;
use std::path::Path;
use std::str::FromStr;

use super::MAX_CHANNEL;

const MAX_FILE_BYTES: u64 = 1 << 20;
const MAX_PROBLEMS_SHOWN: usize = 20;

/// A mistake, or something doubtful, in a file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Problem {
    /// The file's name.
    pub file: String,
    /// The line, from 1; 0 for the file as a whole.
    pub line: usize,
    /// The cause and the remedy.
    pub message: String,
}

impl fmt::Display for Problem {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            0 => write!(formatter, "{}: {}", self.file, self.message),
            line => write!(formatter, "{}:{line}: {}", self.file, self.message),
        }
    }
}

/// Every mistake found in a file, one to a line.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub struct Problems(pub Vec<Problem>);

impl fmt::Display for Problems {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown: Vec<_> =
            self.0.iter().take(MAX_PROBLEMS_SHOWN).map(Problem::to_string).collect();
        formatter.write_str(&shown.join("\n"))?;
        match self.0.len() - shown.len() {
            0 => Ok(()),
            more => write!(formatter, "\nand {more} more"),
        }
    }
}

/// Gathers what is wrong with one file.
#[derive(Clone, Debug, Default)]
pub(super) struct Notes {
    pub file: String,
    pub errors: Vec<Problem>,
    pub warnings: Vec<Problem>,
}

impl Notes {
    pub fn new(file: &str) -> Self {
        Self { file: file.into(), ..Self::default() }
    }

    /// Notes a line's first mistake; the rest usually follow from it.
    pub fn error(&mut self, line: usize, message: String) {
        if self.errors.last().is_none_or(|last| last.line != line) {
            self.errors.push(Problem { file: self.file.clone(), line, message });
        }
    }

    pub fn warn(&mut self, line: usize, message: String) {
        self.warnings.push(Problem { file: self.file.clone(), line, message });
    }

    /// The warnings, if there are no errors.
    pub fn finish(mut self) -> Result<Vec<Problem>, Problems> {
        self.errors.sort_by_key(|problem| problem.line);
        self.errors.dedup_by_key(|problem| problem.line);
        if self.errors.is_empty() { Ok(self.warnings) } else { Err(Problems(self.errors)) }
    }

    /// Hands each line's lower-case keyword and its value to `read`, and notes what it objects to.
    pub fn read_lines(
        &mut self,
        bytes: &[u8],
        mut read: impl FnMut(usize, &str, &str) -> Result<(), String>,
    ) {
        let text = decode(bytes).replace("\r\r\n", "\n").replace("\r\n", "\n");
        for (line, content) in (1..).zip(text.split(['\n', '\r'])) {
            let mut content = trim(content.split('#').next().unwrap_or_default());
            if let Some(directive) = without_remark(content) {
                self.warn(line, "only `#` starts a comment; taking the rest for one".into());
                content = directive;
            }
            let outcome = match content.split_once('=') {
                _ if content.is_empty() => Ok(()),
                _ if content.starts_with(';') || content.contains("//") => {
                    Err("only `#` starts a comment; `//` and `;` do not".into())
                }
                Some((keyword, value)) if !trim(value).is_empty() => {
                    read(line, &trim(keyword).to_lowercase(), trim(value))
                }
                _ => Err(format!("expected keyword=value, not {}", quoted(content))),
            };
            outcome.unwrap_or_else(|message| self.error(line, message));
        }
    }
}

/// `dahdi_cfg` ignores words after a number, so working files have remarks after `;` or `//`.
/// What may be more of a list is no remark.
fn without_remark(content: &str) -> Option<&str> {
    let (directive, remark) = content.split_once(';').or_else(|| content.split_once("//"))?;
    let is_list = remark.contains(',') || trim(remark).starts_with(|c: char| c.is_ascii_digit());
    (directive.contains('=') && !is_list).then(|| trim(directive))
}

pub(super) fn read_file(path: &Path) -> Result<Vec<u8>, Problems> {
    let mut bytes = Vec::new();
    let read = |file: File| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes);
    let message = match File::open(path).and_then(read) {
        Ok(length) if length as u64 <= MAX_FILE_BYTES => return Ok(bytes),
        Ok(_) => "larger than 1 MiB, so not a configuration file".into(),
        Err(error) => format!("cannot read it: {error}"),
    };
    Err(Problems(vec![Problem { file: path.display().to_string(), line: 0, message }]))
}

/// Directives are ASCII, so only comments can suffer from a wrong guess at a code page.
fn decode(bytes: &[u8]) -> String {
    let wide = |unit: fn([u8; 2]) -> u16| {
        let units: Vec<_> = bytes.as_chunks().0.iter().map(|&pair| unit(pair)).collect();
        String::from_utf16_lossy(&units)
    };
    match bytes {
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => wide(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => wide(u16::from_be_bytes),
        _ => {
            let parts = bytes.utf8_chunks().flat_map(|part| {
                part.valid().chars().chain(part.invalid().iter().map(|&byte| char::from(byte)))
            });
            parts.collect()
        }
    }
}

/// Takes off spaces of every kind, byte-order marks, and the Ctrl-Z that ends DOS files.
pub(super) fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || "\u{feff}\u{200b}\u{1a}\0".contains(c))
}

/// The user's text, short and harmless enough for a terminal or a log.
pub(super) fn quoted(text: &str) -> String {
    let visible = |c: char| {
        if c.is_ascii() { c.escape_debug().to_string() } else { c.escape_unicode().to_string() }
    };
    format!("`{}`", text.chars().take(60).map(visible).collect::<String>())
}

pub(super) fn fields(value: &str) -> Vec<&str> {
    value.split(',').map(trim).collect()
}

pub(super) fn number<T>(what: &str, text: &str, range: RangeInclusive<T>) -> Result<T, String>
where
    T: FromStr + PartialOrd + fmt::Display,
{
    trim(text).parse().ok().filter(|value| range.contains(value)).ok_or_else(|| {
        let (first, last) = (range.start(), range.end());
        format!("{what} must be a number from {first} to {last}, not {}", quoted(trim(text)))
    })
}

/// A list such as `1-15, 17-31`, in rising order and without repeats.
pub(super) fn list(what: &str, text: &str, range: RangeInclusive<u32>) -> Result<Vec<u32>, String> {
    let mut chosen = vec![false; *range.end() as usize + 1];
    for item in fields(text.strip_suffix(',').unwrap_or(text)) {
        let (first, last) = item.split_once('-').unwrap_or((item, item));
        let (first, last) =
            (number(what, first, range.clone())?, number(what, last, range.clone())?);
        if first > last {
            return Err(format!("the range {first}-{last} ends before it starts"));
        }
        chosen[first as usize..=last as usize].fill(true);
    }
    Ok(range.filter(|&item| chosen[item as usize]).collect())
}

pub(super) fn channels(text: &str) -> Result<Vec<u32>, String> {
    list("a channel", text, 1..=MAX_CHANNEL)
}
