//! The longest common subsequence of two strings.

use super::prelude::*;
use crate::keyspace::Text;

commands! { string:
    "lcs", -3, [READONLY], Keys::FIRST_TWO, [READ], lcs,
        "key1:key key2:key [LEN] [IDX] [MINMATCHLEN min-match-len:int] [WITHMATCHLEN]", "Finds the longest subsequence that two strings share.";
}

fn lcs(cx: &mut Context, args: Args) -> Result<Written> {
    let most_bytes = cx.db.longest_string;
    let texts = cx.db.read_many::<Text>(args.from(1).take(2));
    let texts = texts.map_err(|_| Error::fixed("ERR The specified keys must contain string values"))?;
    let [a, b] = [texts[0], texts[1]].map(|text| text.map_or(&[][..], Text::bytes));
    let mut options = args.from(3);
    let mut len = false;
    let mut indexes = false;
    let mut with_len = false;
    let mut shortest = 0;
    while let Some(word) = options.next() {
        match word.to_ascii_lowercase().as_slice() {
            b"len" => len = true,
            b"idx" => indexes = true,
            b"withmatchlen" => with_len = true,
            b"minmatchlen" => shortest = parse::integer(parse::value(&mut options)?)?,
            _ => return Err(Error::SYNTAX),
        }
    }
    if len && indexes {
        return Err(Error::fixed("ERR If you want both the length and indexes, please just use IDX."));
    }
    if (a.len() + 1).saturating_mul(b.len() + 1) > most_bytes / size_of::<u32>() {
        return Err(Error::fixed(
            "ERR Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len",
        ));
    }
    let shared = shared_positions(a, b)?;
    if len {
        return Ok(cx.reply.integer(shared.len()));
    } else if !indexes {
        return Ok(cx.reply.bulk(shared.iter().rev().map(|&(i, _)| a[i]).collect::<Vec<u8>>()));
    }
    let runs = shared.chunk_by(|later, earlier| *later == (earlier.0 + 1, earlier.1 + 1));
    let runs: Vec<_> = runs.filter(|run| run.len() as i64 >= shortest).collect();
    cx.reply.map(2);
    cx.reply.field("matches").array(runs.len());
    for run in runs {
        cx.reply.array(2 + usize::from(with_len));
        for last in [run[0].0, run[0].1] {
            cx.reply.array(2);
            cx.reply.integer(last + 1 - run.len());
            cx.reply.integer(last);
        }
        if with_len {
            cx.reply.integer(run.len());
        }
    }
    Ok(cx.reply.field("len").integer(shared.len()))
}

/// Where each byte of the subsequence is in `a` and in `b`, from the last to the first.
fn shared_positions(a: &[u8], b: &[u8]) -> Result<Vec<(usize, usize)>> {
    let width = b.len() + 1;
    let mut best = Vec::<u32>::new();
    best.try_reserve_exact((a.len() + 1) * width)
        .map_err(|_| Error::fixed("ERR Insufficient memory, failed allocating transient memory for LCS"))?;
    best.resize((a.len() + 1) * width, 0);
    for (i, x) in a.iter().enumerate() {
        let (above, row) = best[i * width..(i + 2) * width].split_at_mut(width);
        let mut longest = 0;
        for ((cell, y), above) in row[1..].iter_mut().zip(b).zip(above.windows(2)) {
            longest = longest.max(above[1].max(above[0] + u32::from(x == y)));
            *cell = longest;
        }
    }
    let mut i = a.len();
    let mut j = b.len();
    let mut shared = Vec::new();
    while i > 0 && j > 0 {
        if a[i - 1] == b[j - 1] {
            i -= 1;
            j -= 1;
            shared.push((i, j));
        } else if best[(i - 1) * width + j] > best[i * width + j - 1] {
            i -= 1;
        } else {
            j -= 1;
        }
    }
    Ok(shared)
}
