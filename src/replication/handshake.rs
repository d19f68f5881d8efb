//! What a replica and its primary say before the stream starts, and the snapshot that may come between.

use std::collections::VecDeque;
use std::io::{self, ErrorKind};

use crate::config::Config;
use crate::history::{Mark, Offset};
use crate::resp::Frame;

const LONGEST_LINE: usize = 4096;
/// In the diskless form, the snapshot's length is not known, and this many random bytes end it.
pub const END_MARK_BYTES: usize = 40;
pub const ALREADY_PRIMARY: &str = "ERR PSYNC FAILOVER can't be sent to a master.";

/// What a replica has already.
pub struct History {
    pub id: String,
    pub offset: Offset,
    /// Where its last write ends, so that it can go on from as early as there.
    pub mark: Option<Mark>,
    /// It was the primary, and asks the other to take its part.
    pub hands_over: bool,
}

impl History {
    fn psync(&self) -> Frame {
        let first = (self.offset.0 + 1).to_string();
        let words = ["PSYNC", &self.id, &first, "FAILOVER"];
        Frame::new(if self.hands_over { &words } else { &words[..3] })
    }

    fn can_go_back_to(&self, offset: u64) -> bool {
        self.mark.is_some_and(|mark| (mark.position()..=self.offset.0).contains(&offset))
    }
}

#[derive(Debug, PartialEq, Eq)]
pub enum Start {
    /// The stream goes on from where we were, or from a little earlier, and perhaps under a new id.
    Continue { id: Option<String>, back_to: Option<Offset> },
    /// It goes on from the snapshot.
    Full { id: String, offset: Offset },
}

pub struct Agreed {
    pub start: Start,
    /// The start of the stream, which was read with what came before it.
    pub early: Vec<u8>,
}

enum Stage {
    /// The first of the questions awaits its answer.
    Asking,
    BeforeSnapshot,
    Counted {
        left: u64,
    },
    Marked {
        mark: Vec<u8>,
    },
    Done,
}

pub struct Handshake {
    questions: VecDeque<Frame>,
    has_asked: bool,
    history: Option<History>,
    is_full: bool,
    stage: Stage,
    start: Option<Start>,
    /// Received, and not yet understood.
    held: Vec<u8>,
}

fn unexpected(wanted: &str, line: &str) -> io::Error {
    io::Error::other(format!("expected {wanted}, and the primary said: {line}"))
}

fn not_a_primary() -> io::Error {
    io::Error::other("the primary closed the connection, or does not speak the protocol")
}

impl Handshake {
    pub(super) fn new(config: &Config, history: Option<History>) -> Self {
        let mut questions = VecDeque::new();
        if let Some(password) = &config.primary_password {
            let words = [Some(&b"AUTH"[..]), config.primary_user.as_deref(), Some(password)];
            questions.push_back(Frame::new(&Vec::from_iter(words.into_iter().flatten())));
        }
        let own =
            if config.tls_replication && config.tls_port.0 > 0 { config.tls_port.0 } else { config.port.0 };
        let port = if config.announced_port.0 > 0 { config.announced_port.0 } else { own };
        questions.push_back(Frame::new(&["REPLCONF", "listening-port", &port.to_string()]));
        if let Some(host) = &config.announced_host {
            questions.push_back(Frame::new(&[&b"REPLCONF"[..], b"ip-address", host]));
        }
        questions.push_back(Frame::new(&["REPLCONF", "capa", "eof", "capa", "psync2"]));
        if let Some(mark) = history.as_ref().and_then(|history| history.mark) {
            questions.push_back(Frame::new(&["REPLCONF", "aofd-mark", &mark.to_name()]));
        }
        questions
            .push_back(history.as_ref().map_or_else(|| Frame::new(&["PSYNC", "?", "-1"]), History::psync));
        Self {
            questions,
            has_asked: false,
            history,
            is_full: false,
            stage: Stage::Asking,
            start: None,
            held: Vec::new(),
        }
    }

    /// What is to be sent now, if anything.
    pub fn take_question(&mut self) -> Option<&[u8]> {
        let has_asked = std::mem::replace(&mut self.has_asked, true);
        self.questions.front().filter(|_| !has_asked).map(|question| question.args().frame())
    }

    /// Whether the primary has said that a snapshot comes.
    pub fn is_receiving(&self) -> bool {
        self.is_full
    }

    /// Where the snapshot stands in the primary's history, once its first bytes are due.
    pub fn snapshot_place(&self) -> Option<(String, Offset)> {
        match (&self.stage, &self.start) {
            (Stage::Counted { .. } | Stage::Marked { .. }, Some(Start::Full { id, offset })) => {
                Some((id.clone(), *offset))
            }
            _ => None,
        }
    }

    /// Why it has failed, if the connection ends now.
    pub fn cut_short(&self) -> io::Error {
        match self.stage {
            Stage::Asking | Stage::BeforeSnapshot => not_a_primary(),
            _ => io::Error::other("the connection was closed before the snapshot's end"),
        }
    }

    /// Takes the primary's next bytes, and adds those of the snapshot to `snapshot`. It stops at each question.
    pub fn receive(&mut self, bytes: &[u8], snapshot: &mut Vec<u8>) -> io::Result<Option<Agreed>> {
        self.held.extend_from_slice(bytes);
        while self.has_asked && self.step(snapshot)? {}
        let start = self.start.take_if(|_| matches!(self.stage, Stage::Done));
        Ok(start.map(|start| Agreed { start, early: std::mem::take(&mut self.held) }))
    }

    /// Returns whether it got any further.
    fn step(&mut self, snapshot: &mut Vec<u8>) -> io::Result<bool> {
        match &mut self.stage {
            Stage::Asking | Stage::BeforeSnapshot => {
                let Some(line) = self.line()? else { return Ok(false) };
                self.stage =
                    if self.is_receiving() { snapshot_form(&line)? } else { self.take_answer(&line)? };
                Ok(true)
            }
            Stage::Counted { left } => {
                let taken = (*left).min(self.held.len() as u64);
                snapshot.extend(self.held.drain(..taken as usize).as_slice());
                *left -= taken;
                if *left == 0 {
                    self.stage = Stage::Done;
                }
                Ok(false)
            }
            Stage::Marked { mark } => {
                let end = memchr::memmem::find(&self.held, mark);
                // The mark may begin in the last bytes.
                let certain = end.unwrap_or(self.held.len().saturating_sub(END_MARK_BYTES));
                snapshot.extend(self.held.drain(..certain).as_slice());
                if end.is_some() {
                    self.held.drain(..END_MARK_BYTES);
                    self.stage = Stage::Done;
                }
                Ok(false)
            }
            Stage::Done => Ok(false),
        }
    }

    /// The next line that is not empty. A primary sends empty ones to show that it is alive.
    fn line(&mut self) -> io::Result<Option<String>> {
        while let Some(end) = memchr::memchr(b'\n', &self.held).filter(|&end| end < LONGEST_LINE) {
            let line = String::from_utf8_lossy(self.held.drain(..=end).as_slice().trim_ascii()).into_owned();
            if !line.is_empty() {
                return Ok(Some(line));
            }
        }
        if self.held.len() < LONGEST_LINE { Ok(None) } else { Err(not_a_primary()) }
    }

    fn take_answer(&mut self, answer: &str) -> io::Result<Stage> {
        let question = self.questions.pop_front().expect("a question was asked");
        let refusal = answer.strip_prefix('-').filter(|_| self.questions.is_empty());
        if let Some((refusal, history)) =
            refusal.zip(self.history.as_mut().filter(|history| history.hands_over))
        {
            if refusal != ALREADY_PRIMARY {
                return Err(io::Error::new(ErrorKind::Unsupported, format!("the target said {refusal}")));
            }
            // An earlier attempt got through. Taking the part back now would make two primaries.
            history.hands_over = false;
            self.questions.push_back(history.psync());
        } else if self.questions.is_empty() {
            let start = self.read_start(answer)?;
            self.is_full = matches!(start, Start::Full { .. });
            self.start = Some(start);
            return Ok(if self.is_full { Stage::BeforeSnapshot } else { Stage::Done });
        }
        // A primary that does not know an option refuses it, and goes on without.
        if let Some(refusal) = answer.strip_prefix('-').filter(|_| question.args().name() == b"AUTH") {
            // Some servers repeat the arguments of a command that they do not know.
            let code = refusal.split(' ').next().unwrap_or_default();
            return Err(io::Error::other(format!("the primary refused masterauth ({code})")));
        }
        self.has_asked = false;
        Ok(Stage::Asking)
    }

    fn read_start(&self, answer: &str) -> io::Result<Start> {
        let is_id = |id: &str| id.len() == 40 && id.bytes().all(|byte| byte.is_ascii_alphanumeric());
        let has_history = self.history.is_some();
        match answer.split(' ').collect::<Vec<_>>()[..] {
            ["+CONTINUE"] if has_history => Ok(Start::Continue { id: None, back_to: None }),
            ["+CONTINUE", id] if has_history && is_id(id) => {
                Ok(Start::Continue { id: Some(id.into()), back_to: None })
            }
            ["+CONTINUE", id, offset] if is_id(id) => {
                let is_possible = |offset: &u64| {
                    self.history.as_ref().is_some_and(|history| history.can_go_back_to(*offset))
                };
                let offset = offset.parse().ok().filter(is_possible);
                let offset = offset.ok_or_else(|| unexpected("an offset since the last write", answer))?;
                Ok(Start::Continue { id: Some(id.into()), back_to: Some(Offset(offset)) })
            }
            ["+FULLRESYNC", id, offset] if is_id(id) => {
                let offset = offset.parse().ok().filter(|&offset| offset <= i64::MAX as u64);
                let offset = offset.ok_or_else(|| unexpected("an offset", answer))?;
                Ok(Start::Full { id: id.into(), offset: Offset(offset) })
            }
            _ => Err(unexpected("a sync to start", answer)),
        }
    }
}

fn snapshot_form(line: &str) -> io::Result<Stage> {
    if let Some(mark) = line.strip_prefix("$EOF:").filter(|mark| mark.len() == END_MARK_BYTES) {
        return Ok(Stage::Marked { mark: mark.into() });
    }
    let len = line.strip_prefix('$').and_then(|len| len.parse().ok());
    len.map(|left| Stage::Counted { left }).ok_or_else(|| unexpected("a snapshot", line))
}
