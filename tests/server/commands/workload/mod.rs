//! Random commands, valid and invalid, from a seed.
//!
//! Each [`Family`] gives recipes in the little language of [`recipe`], and says how its replies may
//! differ between servers. A step is one recipe's commands. Now and then a step is garbled, meets a
//! key of the wrong type, or shares a transaction with others.

mod bitmaps;
mod field_expiries;
mod geo;
mod hashes;
mod hyperloglogs;
mod keys;
mod lists;
mod recipe;
mod scripts;
mod sets;
mod sort;
mod sorted_sets;
mod streams;
mod strings;
mod words;

use fastrand::Rng;

use super::reply::{Reply, abridged};
use crate::support::{Raw, encode};

const FAMILIES: &[&Family] = &[
    &bitmaps::FAMILY,
    &field_expiries::FAMILY,
    &geo::FAMILY,
    &hashes::FAMILY,
    &hyperloglogs::FAMILY,
    &keys::FAMILY,
    &lists::FAMILY,
    &scripts::FAMILY,
    &sets::FAMILY,
    &sort::FAMILY,
    &sorted_sets::FAMILY,
    &streams::FAMILY,
    &strings::FAMILY,
];

/// Recipes that add to the key `<same>` of a kind before a step uses it, so that it is seldom bare.
const STOCK: &[(&str, &Family, &str)] = &[
    ("bits", &bitmaps::FAMILY, "APPEND <same> <runs>"),
    ("geo", &geo::FAMILY, "GEOADD <same> {{<longitude> <latitude> <member>}}"),
    ("hash", &hashes::FAMILY, "HSET <same> {{<member> (<integer>|<member>)}}"),
    ("list", &lists::FAMILY, "RPUSH <same> {{<member>}}"),
    ("names", &sorted_sets::FAMILY, "ZADD <same> {{0 <member>}}"),
    ("set", &sets::FAMILY, "SADD <same> {{<member>}}"),
    ("timed", &field_expiries::FAMILY, "HSET <same> {{<member> (<integer>|<member>)}}"),
    ("zset", &sorted_sets::FAMILY, "ZADD <same> {{<integer> <member>}}"),
];

pub type Word = Vec<u8>;

/// What the peers are sent in place of a command, and what they must answer.
pub type StandIn = (Vec<Word>, Reply);

pub struct Family {
    pub recipes: &'static [&'static str],
    /// The kinds of key that it uses: with `list` here, `<list>` is one of a few keys `list:N`.
    pub kinds: &'static [&'static str],
    /// Recipes that make the key `stray`, for other families to meet as a wrong type.
    pub strays: &'static [&'static str],
    /// Its own placeholders, tried before those of [`words`].
    pub word: fn(&mut Rng, &str) -> Option<Word>,
    /// Removes from a reply that is not an error what Redis leaves unspecified.
    pub normalise: fn(&Command, &mut Reply),
    /// For a write that chance or the clock decides: given aofd's reply, which is not an error, a
    /// command that brings a peer to the same state.
    pub stand_in: fn(&Command, &Reply) -> Option<StandIn>,
    /// The peers that cannot load the files that it leaves.
    pub too_new_for: &'static [&'static str],
}

impl Family {
    const PLAIN: Self = Self {
        recipes: &[],
        kinds: &[],

        strays: &[],
        word: |_, _| None,
        normalise: |_, _| {},
        stand_in: |_, _| None,
        too_new_for: &[],
    };
}

#[derive(Clone)]
pub struct Command {
    pub words: Vec<Word>,
    pub family: &'static Family,
}

impl Command {
    fn plain(name: &str) -> Self {
        Self { words: vec![name.into()], family: &Family::PLAIN }
    }

    /// In lower case. Empty if there is no such word.
    pub fn word(&self, index: usize) -> String {
        String::from_utf8_lossy(self.words.get(index).map_or(&[], Vec::as_slice)).to_lowercase()
    }

    pub fn name(&self) -> String {
        self.word(0)
    }

    pub fn has(&self, option: &str) -> bool {
        self.words[1..].iter().any(|word| word.eq_ignore_ascii_case(option.as_bytes()))
    }

    /// The two names that it may have in COMMAND LIST.
    pub fn table_names(&self) -> [String; 2] {
        [self.name(), format!("{}|{}", self.name(), self.word(1))]
    }
}

impl std::fmt::Debug for Command {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        let shown = self.words.iter().take(24).map(|word| format!("\"{}\"", abridged(word)));
        write!(
            out,
            "{}",
            shown.chain((self.words.len() > 24).then(|| "...".into())).collect::<Vec<_>>().join(" ")
        )
    }
}

/// Sends the commands in one write, and reads their replies.
#[track_caller]
pub fn send(server: &mut Raw, commands: &[Command]) -> Vec<Reply> {
    server.send_bytes(commands.iter().flat_map(|command| encode(&command.words)).collect::<Vec<_>>());
    commands.iter().map(|_| Reply::read(server)).collect()
}

pub struct Workload {
    random: Rng,
    families: Vec<&'static Family>,
}

impl Workload {
    pub fn new(seed: u64) -> Self {
        Self { random: Rng::with_seed(seed), families: FAMILIES.to_vec() }
    }

    /// Leaves out what the peer could not load.
    pub fn loadable_by(mut self, peer: &str) -> Self {
        self.families.retain(|family| !family.too_new_for.contains(&peer));
        self
    }

    /// The next commands. They leave no transaction open. `server` supplies payloads for RESTORE.
    pub fn step(&mut self, server: &mut Raw) -> Vec<Command> {
        let mut commands = self.follow_recipe(server);
        let is_transaction = |commands: &[Command]| commands.iter().any(|command| command.name() == "multi");
        if !is_transaction(&commands) && self.random.u8(..20) == 0 {
            let more = (0..self.random.u8(..4)).map(|_| self.follow_recipe(server));
            commands.extend(more.filter(|more| !is_transaction(more)).flatten());
            commands.retain(|command| !sort::differs_in_a_transaction(command));
            commands.insert(0, Command::plain("MULTI"));
            commands.push(Command::plain(if self.random.u8(..10) == 0 { "DISCARD" } else { "EXEC" }));
        }
        commands
    }

    /// Runs some steps for their effects.
    #[track_caller]
    pub fn run(&mut self, server: &mut Raw, steps: usize) {
        for _ in 0..steps {
            let commands = self.step(server);
            send(server, &commands);
        }
    }

    fn follow_recipe(&mut self, server: &mut Raw) -> Vec<Command> {
        loop {
            let mut recipes = self
                .families
                .iter()
                .flat_map(|&family| family.recipes.iter().map(move |&text| (family, text)));
            let (family, text) = recipes.nth(self.random.usize(..recipes.clone().count())).unwrap();
            if let Some(commands) = recipe::follow(text, family, &self.families, &mut self.random, server) {
                return commands;
            }
        }
    }
}
