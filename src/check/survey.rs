//! What is damaged, where, how many intact writes lie on either side, and whether the rest loads.

use std::io;
use std::ops::{ControlFlow, Range};

use super::show::Console;
use super::subject::Subject;
use super::trial::Bench;
use crate::aof::marks::{self, Holding};
use crate::aof::scan::{Flaw, Found, Gap, Reason, State, Verdict};
use crate::command::Flags;

/// More than this many flaws are counted but not described, so that memory stays bounded.
const MOST_DESCRIBED: usize = 1000;

pub struct Problem {
    pub gap: Box<Gap>,
    pub writes_before: u64,
    /// The last timestamp before it.
    pub time: Option<i64>,
}

#[derive(Default)]
pub struct Survey {
    pub problems: Vec<Problem>,
    pub gaps: usize,
    pub any_damage: bool,
    /// Why the snapshot at its head does not load.
    pub base_error: Option<String>,
    pub unreadable: Vec<Range<u64>>,
    pub writes: u64,
    pub times: Option<(i64, i64)>,
    /// Whether the last intact batch was.
    pub checksummed: bool,
    /// For as much as loads.
    pub holding: Option<Holding>,
}

impl Survey {
    pub fn take(subject: &Subject, bench: Bench, console: &mut Console) -> io::Result<Self> {
        let mut survey =
            Self { base_error: subject.base_error().map(ToString::to_string), ..Self::default() };
        let failing = if survey.base_error.is_none() { survey.load(subject, bench, console)? } else { None };
        survey.scan(subject, failing, console)?;
        let within_file = |range: Range<u64>| range.start..range.end.min(subject.len);
        survey.unreadable = subject.file.0.unreadable().into_iter().map(within_file).collect();
        survey.any_damage |= !survey.unreadable.is_empty();
        Ok(survey)
    }

    /// Returns the flaw at which the load stopped, if that is a command that is well-formed and fails.
    fn load(&mut self, subject: &Subject, bench: Bench, console: &mut Console) -> io::Result<Option<Flaw>> {
        match bench.load(&subject.file, console)? {
            Err(error) => {
                self.base_error = Some(error.to_string());
                Ok(None)
            }
            Ok((_, replayed)) => {
                let has_run_past = replayed.flaw.as_ref().is_some_and(|flaw| flaw.offset < replayed.end);
                if !has_run_past {
                    self.holding = Some(marks::of_log(&subject.file, &replayed, None)?);
                }
                Ok(replayed.flaw.filter(|_| has_run_past))
            }
        }
    }

    fn scan(
        &mut self,
        subject: &Subject,
        mut failing: Option<Flaw>,
        console: &mut Console,
    ) -> io::Result<()> {
        let mut before_tail = None;
        let end = subject.walk(&console.progress("Checking the commands", subject.len), |found| {
            match found {
                Found::Run(run) => {
                    self.times = run.time.map(|time| (self.times.map_or(time, |(first, _)| first), time));
                    for (index, command) in run.commands.iter().enumerate() {
                        let bytes = run.offsets(index);
                        if let Some(flaw) = failing.take_if(|flaw| flaw.offset == bytes.start) {
                            self.add_damage(flaw, bytes.end);
                        } else if !subject.file.0.is_readable(&bytes) {
                            let offset = bytes.start;
                            let reason = Reason::Unreadable;
                            self.add_damage(Flaw { offset, part: offset, reason, synced: true }, bytes.end);
                        } else {
                            self.writes += u64::from(command.is(Flags::WRITE));
                        }
                    }
                }
                Found::Gap(gap) => {
                    before_tail = (gap.end == subject.len).then_some(gap.state);
                    self.add(gap);
                }
            }
            Ok(ControlFlow::Continue(()))
        })?;
        self.checksummed = before_tail.unwrap_or(end).chain.is_some();
        Ok(())
    }

    fn add_damage(&mut self, flaw: Flaw, end: u64) {
        self.add(Box::new(Gap { flaw, verdict: Verdict::Damage, end, state: State::default() }));
    }

    fn add(&mut self, gap: Box<Gap>) {
        self.gaps += 1;
        self.any_damage |= gap.verdict == Verdict::Damage;
        if self.gaps <= MOST_DESCRIBED {
            self.problems.push(Problem {
                gap,
                writes_before: self.writes,
                time: self.times.map(|(_, last)| last),
            });
        }
    }

    pub fn is_valid(&self) -> bool {
        self.gaps == 0 && self.base_error.is_none() && self.unreadable.is_empty()
    }

    pub fn ok_up_to(&self, subject: &Subject) -> u64 {
        if self.base_error.is_some() {
            0
        } else {
            self.problems.first().map_or(subject.len, |problem| problem.gap.flaw.offset)
        }
    }
}
