//! INFO's persistence section: Redis's fields, then aofd's own.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::info::Fields;
use crate::server::Server;
use crate::server::admission::Busy;

fn seconds(duration: Option<Duration>) -> i64 {
    duration.map_or(-1, |duration| duration.as_secs() as i64)
}

fn status(ok: bool) -> &'static str {
    if ok { "ok" } else { "err" }
}

fn percent(part: u64, whole: u64) -> String {
    format!("{:.2}", part as f64 * 100.0 / whole.max(1) as f64)
}

impl Server {
    pub(super) fn info_persistence(&self, out: &mut Fields) {
        let (background, now) = (&self.background, self.now.instant);
        let (saves, rewrites) = (&background.saves, &background.rewrites);
        let [unshared, measured_at, keys, total_keys] =
            background.running.as_ref().map_or([0; 4], |running| {
                let report = running.child.report();
                [
                    report.unshared_bytes.load(Relaxed),
                    report.measured_at.load(Relaxed),
                    report.keys.load(Relaxed),
                    running.total_keys as u64,
                ]
            });
        out.flag("loading", matches!(self.restrictions.busy, Some(Busy::Loading { .. })))
            .flag("async_loading", false)
            .add("current_cow_peak", unshared)
            .add("current_cow_size", unshared)
            .add(
                "current_cow_size_age",
                if measured_at == 0 { 0 } else { self.now.wall.seconds() - measured_at as i64 },
            )
            .add("current_fork_perc", percent(keys, total_keys))
            .add("current_save_keys_processed", keys)
            .add("current_save_keys_total", total_keys)
            .add("rdb_changes_since_last_save", self.store.changes - background.saved_changes)
            .flag("rdb_bgsave_in_progress", background.is_saving())
            .add("rdb_last_save_time", background.last_save.seconds())
            .add("rdb_last_bgsave_status", status(saves.failures == 0))
            .add("rdb_last_bgsave_time_sec", seconds(saves.last_duration))
            .add("rdb_current_bgsave_time_sec", seconds(saves.began.map(|began| now - began)))
            .add("rdb_saves", saves.started)
            .add("rdb_last_cow_size", saves.last_unshared_bytes)
            .flag("aof_enabled", self.config.append_only)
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
        let mark = self.replication.mark();
        out.add("history_timeline", mark.timeline().unwrap_or_default())
            .add("history_position", mark.position())
            .add("set_aside_files", self.watch.set_aside().files)
            .add("set_aside_bytes", self.watch.set_aside().bytes)
            .add("dir_status", status(self.watch.trouble().is_none()))
            .flag("aof_scrub_in_progress", self.scrubber.is_running())
            .add("aof_scrubs", self.scrubber.passes())
            .add("aof_scrub_mismatches", self.scrubber.mismatches());
        if self.log.is_enabled() {
            self.info_log(out);
        }
        if let Some(Busy::Loading { began, progress }) = self.restrictions.busy {
            let left = progress.total.saturating_sub(progress.done) as f64 / progress.done.max(1) as f64;
            out.add("loading_start_time", began.wall.seconds())
                .add("loading_total_bytes", progress.total)
                .add("loading_loaded_bytes", progress.done)
                .add("loading_loaded_perc", percent(progress.done, progress.total))
                .add("loading_eta_seconds", ((now - began.instant).as_secs_f64() * left).ceil() as u64);
        }
    }

    fn info_log(&self, out: &mut Fields) {
        let log = self.log.status(self.now.instant);
        out.add("aof_current_size", log.len)
            .add("aof_base_size", log.base_len)
            .flag("aof_pending_rewrite", self.background.rewrites.scheduled)
            .add("aof_buffer_length", self.store.effects.buffered().len() + log.backlog_bytes)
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
