//! INFO's persistence section: Redis's fields, then aofd's own.

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::state::Persistence;
use crate::command::Store;
use crate::config::Config;
use crate::history::Mark;
use crate::keyspace::Now;
use crate::resp::Fields;

fn seconds(duration: Option<Duration>) -> i64 {
    duration.map_or(-1, |duration| duration.as_secs() as i64)
}

fn status(ok: bool) -> &'static str {
    if ok { "ok" } else { "err" }
}

fn percent(part: u64, whole: u64) -> String {
    format!("{:.2}", part as f64 * 100.0 / whole.max(1) as f64)
}

impl Persistence {
    pub fn report_forks(&self, out: &mut Fields) {
        out.add("latest_fork_usec", self.child.last_fork.as_micros()).add("total_forks", self.child.forks);
    }

    pub fn report(&self, store: &Store, mark: &Mark, config: &Config, now: Now, out: &mut Fields) {
        let Self { saves, rewrites, .. } = self;
        let Now { instant: now, wall } = now;
        let [unshared, measured_at, keys, total_keys] = self.child.running().map_or([0; 4], |running| {
            let report = running.child.report();
            [
                report.unshared_bytes.load(Relaxed),
                report.measured_at.load(Relaxed),
                report.keys.load(Relaxed),
                running.total_keys as u64,
            ]
        });
        out.flag("loading", self.loading.is_some() && !self.is_swapping)
            .flag("async_loading", self.is_swapping)
            .add("current_cow_peak", unshared)
            .add("current_cow_size", unshared)
            .add(
                "current_cow_size_age",
                if measured_at == 0 { 0 } else { wall.seconds() - measured_at as i64 },
            )
            .add("current_fork_perc", percent(keys, total_keys))
            .add("current_save_keys_processed", keys)
            .add("current_save_keys_total", total_keys)
            .add("rdb_changes_since_last_save", store.changes - self.saved_changes)
            .flag("rdb_bgsave_in_progress", self.is_saving())
            .add("rdb_last_save_time", self.last_save.wall.seconds())
            .add("rdb_last_bgsave_status", status(saves.failures == 0))
            .add("rdb_last_bgsave_time_sec", seconds(saves.last_duration))
            .add("rdb_current_bgsave_time_sec", seconds(saves.began.map(|began| now - began)))
            .add("rdb_saves", saves.started)
            .add("rdb_last_cow_size", saves.last_unshared_bytes)
            .flag("aof_enabled", config.append_only)
            .flag("aof_rewrite_in_progress", self.log.is_rewriting())
            .flag(
                "aof_rewrite_scheduled",
                rewrites.scheduled || (self.log.needs_rewrite(now) && !self.log.is_rewriting()),
            )
            .add("aof_last_rewrite_time_sec", seconds(rewrites.last_duration))
            .add("aof_current_rewrite_time_sec", seconds(rewrites.began.map(|began| now - began)))
            .add("aof_last_bgrewrite_status", status(rewrites.failures == 0))
            .add("aof_rewrites", rewrites.started)
            .add("aof_rewrites_consecutive_failures", rewrites.failures)
            .add("aof_last_write_status", status(self.log.fault().is_none()))
            .add("aof_last_cow_size", rewrites.last_unshared_bytes)
            .flag("module_fork_in_progress", false)
            .add("module_fork_last_cow_size", 0);
        out.add("history_timeline", mark.timeline().unwrap_or_default())
            .add("history_position", mark.position())
            .add("set_aside_files", self.watch.set_aside().files)
            .add("set_aside_bytes", self.watch.set_aside().bytes)
            .add("dir_status", status(self.watch.trouble().is_none()))
            .flag("aof_scrub_in_progress", self.scrubber.is_running())
            .add("aof_scrubs", self.scrubber.passes())
            .add("aof_scrub_mismatches", self.scrubber.mismatches());
        if self.log.is_enabled() {
            self.report_log(store, now, out);
        }
        if let Some((began, progress)) = self.loading {
            let left = progress.total.saturating_sub(progress.done) as f64 / progress.done.max(1) as f64;
            out.add("loading_start_time", began.wall.seconds())
                .add("loading_total_bytes", progress.total)
                .add("loading_loaded_bytes", progress.done)
                .add("loading_loaded_perc", percent(progress.done, progress.total))
                .add("loading_eta_seconds", ((now - began.instant).as_secs_f64() * left).ceil() as u64);
        }
    }

    fn report_log(&self, store: &Store, now: Instant, out: &mut Fields) {
        let log = self.log.status(now);
        out.add("aof_current_size", log.len)
            .add("aof_base_size", log.base_len)
            .flag("aof_pending_rewrite", self.rewrites.scheduled)
            .add("aof_buffer_length", store.effects.buffered().len() + log.backlog_bytes)
            .add("aof_rewrite_buffer_length", log.rewrite_buffer_bytes)
            .flag("aof_pending_bio_fsync", log.syncing)
            .add("aof_delayed_fsync", log.slow_syncs)
            .add("aof_rewrite_buffer_spilled", log.rewrite_spilled_bytes)
            .flag("aof_checksum", log.checksummed)
            .add("aof_fsyncs", log.syncs)
            .add("aof_synced_size", log.synced_len)
            .add("aof_oldest_unsynced_ms", log.oldest_unsynced.unwrap_or_default().as_millis())
            .add("aof_last_error", log.last_error.unwrap_or_default());
    }
}
