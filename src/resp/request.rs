//! Finds the frames in a buffer. Nothing is copied, and no declared length reserves memory.

use super::args::{Args, Span};
use super::number::parse_i64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ProtocolError {
    #[error("invalid multibulk length")]
    ArgumentCount,
    #[error("invalid bulk length")]
    BulkLength,
    #[error("expected '$', got '{}'", .0.escape_ascii())]
    NotBulk(u8),
    #[error("expected CRLF after a bulk string")]
    Unterminated,
    #[error("too big inline request")]
    InlineTooLong,
    #[error("unbalanced quotes in request")]
    UnbalancedQuotes,
    #[error("unauthenticated {0} length")]
    BeforeAuth(&'static str),
}

#[derive(Clone, Copy)]
pub struct Limits {
    pub arguments: usize,
    pub bulk_bytes: usize,
}

impl Limits {
    /// The most that the keyspace can hold; a log may contain what any past setting allowed.
    pub const WIDEST: Self = Self { arguments: i32::MAX as usize, bulk_bytes: i32::MAX as usize };
}

/// How much of an unfinished frame is already checked, so that a frame that arrives in many pieces
/// is not parsed from its start each time.
#[derive(Clone, Copy, Default)]
pub struct Progress {
    pub checked: usize,
    arguments_left: usize,
    /// The frame is known to be at least this long.
    pub needs: usize,
}

type Parsed = Result<Option<usize>, ProtocolError>;

#[derive(Clone, Copy)]
struct Extent {
    start: usize,
    end: usize,
    first_span: usize,
    end_span: usize,
}

/// Frames found in one buffer. Parsing several before running any lets their keys be prefetched.
#[derive(Default)]
pub struct Batch {
    spans: Vec<Span>,
    frames: Vec<Extent>,
}

impl Batch {
    /// One huge command must not pin its index in memory for good.
    const KEPT_SPANS: usize = 1 << 16;

    pub fn clear(&mut self) {
        self.truncate(0);
        self.spans.shrink_to(Self::KEPT_SPANS);
    }

    pub fn truncate(&mut self, frames: usize) {
        self.frames.truncate(frames);
        self.spans.truncate(self.frames.last().map_or(0, |frame| frame.end_span));
    }

    pub fn len(&self) -> usize {
        self.frames.len()
    }

    /// The frame at `index`. `input` is the buffer it was parsed from.
    #[inline(always)]
    pub fn args<'a>(&'a self, index: usize, input: &'a [u8]) -> Args<'a> {
        let frame = self.frames[index];
        Args { frame: &input[frame.start..frame.end], spans: &self.spans[frame.first_span..frame.end_span] }
    }

    /// Where the frame at `index` lies in its buffer.
    #[inline]
    pub fn range(&self, index: usize) -> std::ops::Range<usize> {
        self.frames[index].start..self.frames[index].end
    }

    /// Parses the frame whose `*` is at `input[start]`. Returns where it ends, or `None` if more
    /// input is needed. An empty array is consumed without adding a frame.
    #[inline(always)]
    pub fn parse(&mut self, input: &[u8], start: usize, limits: Limits, progress: &mut Progress) -> Parsed {
        if progress.checked == 0
            && let Some(end) = self.add_whole(input, start, limits)
        {
            return Ok(Some(end));
        }
        self.parse_with_care(input, start, limits, progress)
    }

    /// Adds a frame that is whole, valid and not empty. Of any other it says nothing.
    #[inline(always)]
    fn add_whole(&mut self, input: &[u8], start: usize, limits: Limits) -> Option<usize> {
        let first_span = self.spans.len();
        let end = find_spans(&input[start..], limits, &mut self.spans).map(|len| start + len);
        match end {
            Some(end) => self.frames.push(Extent { start, end, first_span, end_span: self.spans.len() }),
            None => self.spans.truncate(first_span),
        }
        end
    }

    #[cold]
    fn parse_with_care(
        &mut self,
        input: &[u8],
        start: usize,
        limits: Limits,
        progress: &mut Progress,
    ) -> Parsed {
        let frame = &input[start..];
        if progress.checked > 0 {
            if !check_arguments(frame, limits, progress)? {
                return Ok(None);
            }
            // The limits may have changed since its first part was checked.
            *progress = Progress::default();
            return self.parse(input, start, limits, progress);
        }
        let Some((count, checked)) = read_length(frame, 1, ProtocolError::ArgumentCount)? else {
            return Ok(None);
        };
        if count <= 0 {
            return Ok(Some(start + checked));
        } else if count as usize > limits.arguments {
            return Err(ProtocolError::ArgumentCount);
        }
        *progress = Progress { checked, arguments_left: count as usize, needs: 0 };
        check_arguments(frame, limits, progress).map(|_| None)
    }
}

/// Returns the frame's length.
#[inline(always)]
fn find_spans(frame: &[u8], limits: Limits, spans: &mut Vec<Span>) -> Option<usize> {
    let (count, mut rest) = split_length(frame, b'*', limits.arguments)?;
    for _ in 0..count {
        let (length, body) = split_length(rest, b'$', limits.bulk_bytes)?;
        rest = body.get(length..)?.strip_prefix(b"\r\n")?;
        let start = frame.len() - body.len();
        spans.push(Span { start, end: start + length });
    }
    (count > 0).then_some(frame.len() - rest.len())
}

/// Splits off a line such as `$16`, if it is whole and its number is from 0 to `most`.
#[inline(always)]
fn split_length(input: &[u8], marker: u8, most: usize) -> Option<(usize, &[u8])> {
    let digit = |byte: u8| usize::from(byte - b'0');
    let (length, rest) = match input.strip_prefix(&[marker])? {
        [a @ b'0'..=b'9', b'\r', b'\n', rest @ ..] => (digit(*a), rest),
        [a @ b'1'..=b'9', b @ b'0'..=b'9', b'\r', b'\n', rest @ ..] => (digit(*a) * 10 + digit(*b), rest),
        _ => {
            let (length, end) = read_length(input, 1, ProtocolError::BulkLength).ok()??;
            (usize::try_from(length).ok()?, &input[end..])
        }
    };
    (length <= most).then_some((length, rest))
}

/// Advances over whole arguments, and says whether the last one was reached.
fn check_arguments(frame: &[u8], limits: Limits, progress: &mut Progress) -> Result<bool, ProtocolError> {
    while progress.arguments_left > 0 {
        match frame.get(progress.checked) {
            Some(b'$') => {}
            Some(&other) => return Err(ProtocolError::NotBulk(other)),
            None => return Ok(false),
        }
        let Some((length, start)) = read_length(frame, progress.checked + 1, ProtocolError::BulkLength)?
        else {
            return Ok(false);
        };
        if length as u64 > limits.bulk_bytes as u64 {
            return Err(ProtocolError::BulkLength);
        }
        let end = start + length as usize;
        match frame.get(end..end + 2) {
            Some(b"\r\n") => {}
            Some(_) => return Err(ProtocolError::Unterminated),
            None => {
                progress.needs = end + 2;
                return Ok(false);
            }
        }
        progress.checked = end + 2;
        progress.arguments_left -= 1;
    }
    Ok(true)
}

/// Reads `<integer>\r\n` at `at`, and returns it with the offset that follows.
#[inline(never)]
fn read_length(
    frame: &[u8],
    at: usize,
    invalid: ProtocolError,
) -> Result<Option<(i64, usize)>, ProtocolError> {
    const LONGEST: usize = "-9223372036854775808".len();
    let line = &frame[at..];
    let digits = line.iter().take(LONGEST).take_while(|byte| matches!(byte, b'0'..=b'9' | b'-')).count();
    match line[digits..] {
        [] | [b'\r'] => Ok(None),
        [b'\r', b'\n', ..] => parse_i64(&line[..digits]).map(|n| Some((n, at + digits + 2))).ok_or(invalid),
        _ => Err(invalid),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::resp::Frame;

    fn parse(input: &[u8]) -> Result<Option<usize>, ProtocolError> {
        Batch::default().parse(
            input,
            0,
            Limits { arguments: 1000, bulk_bytes: 1000 },
            &mut Progress::default(),
        )
    }

    #[test]
    fn a_frame_fed_byte_by_byte_gives_the_same_arguments() {
        let words: [&[u8]; 4] = [b"SET", b"", &[b'\n'; 123], b"*1\r\n"];
        let frame = Frame::new(&words);
        let input = frame.args().frame();
        let mut batch = Batch::default();
        let mut progress = Progress::default();
        for cut in 1..input.len() {
            assert_eq!(batch.parse(&input[..cut], 0, Limits::WIDEST, &mut progress), Ok(None));
        }
        assert_eq!(batch.parse(input, 0, Limits::WIDEST, &mut progress), Ok(Some(input.len())));
        assert_eq!(batch.args(0, input).from(0).collect::<Vec<_>>(), words);
    }

    #[test]
    fn malformed_frames_name_their_fault() {
        assert_eq!(parse(b"*x\r\n"), Err(ProtocolError::ArgumentCount));
        assert_eq!(parse(b"*1001\r\n"), Err(ProtocolError::ArgumentCount));
        assert_eq!(parse(b"*1\r\n:1\r\n"), Err(ProtocolError::NotBulk(b':')));
        assert_eq!(parse(b"*1\r\n$-1\r\n"), Err(ProtocolError::BulkLength));
        assert_eq!(parse(b"*1\r\n$01\r\na\r\n"), Err(ProtocolError::BulkLength));
        assert_eq!(parse(b"*1\r\n$1001\r\n"), Err(ProtocolError::BulkLength));
        assert_eq!(parse(b"*1\r\n$999999999999999999999999"), Err(ProtocolError::BulkLength));
        assert_eq!(parse(b"*1\r\n$1\r\nabc"), Err(ProtocolError::Unterminated));
    }

    #[test]
    fn empty_arrays_are_skipped() {
        assert_eq!(parse(b"*0\r\n"), Ok(Some(4)));
        assert_eq!(parse(b"*-1\r\n"), Ok(Some(5)));
    }
}
