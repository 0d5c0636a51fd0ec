//! The files under `/dev/dahdi`.

use tdm_client::protocol::{Reply, Request, SpanStatus};

use crate::device::Link;
use crate::error::{Errno, Result};

pub const DIRECTORY: &[u8] = b"/dev/dahdi";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Node {
    Ctl,
    Timer,
    /// Any channel, once SPECIFY has said which.
    Channel,
    Pseudo,
    /// `N`, or `chan/SPAN/POSITION`.
    Numbered(u32),
}

impl Node {
    /// The part of a path below [`DIRECTORY`], if it lies there.
    #[inline]
    pub fn name_in(path: &[u8]) -> Option<&[u8]> {
        path.strip_prefix(DIRECTORY)?.strip_prefix(b"/").filter(|name| !name.is_empty())
    }

    pub fn find(name: &[u8]) -> Result<Self> {
        let missing = Errno(libc::ENOENT);
        let parts: Vec<_> = str::from_utf8(name)
            .map_err(|_| missing)?
            .split('/')
            .filter(|part| !part.is_empty())
            .collect();
        let number =
            |text: &str| text.parse::<u32>().ok().filter(|&number| number > 0).ok_or(missing);
        let (span, position) = match parts[..] {
            ["ctl"] => return Ok(Self::Ctl),
            ["timer"] => return Ok(Self::Timer),
            ["channel"] => return Ok(Self::Channel),
            ["pseudo"] => return Ok(Self::Pseudo),
            ["chan", span, position] => (Some(number(span)?), number(position)?),
            [channel] => (None, number(channel)?),
            _ => return Err(missing),
        };
        let Reply::Spans(spans) = Link::connect()?.request(&Request::Spans)? else {
            return Err(missing);
        };
        let channel = match span {
            None => Some(position)
                .filter(|channel| spans.iter().any(|it| channels_of(it).contains(channel))),
            Some(span) => {
                let span = spans.iter().find(|it| it.number == span).ok_or(missing)?;
                channels_of(span).nth(position as usize - 1)
            }
        };
        channel.map(Self::Numbered).ok_or(missing)
    }

    /// Its minor device number under DAHDI.
    pub fn minor(self) -> u32 {
        match self {
            Self::Ctl => 0,
            Self::Timer => 253,
            Self::Channel => 254,
            Self::Pseudo => 255,
            Self::Numbered(channel) => channel,
        }
    }
}

fn channels_of(span: &SpanStatus) -> std::ops::Range<u32> {
    span.first_channel..span.first_channel + span.channels
}
