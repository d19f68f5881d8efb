//! MEMORY, and the memory section of INFO.

use super::prelude::*;
use crate::command::Context;
use crate::keyspace::{self, footprint};
use crate::os::{allocator, chunks, memory};
use crate::resp::{Args, Fields};
use crate::server::memory::uncounted_bytes;

commands! {
    server:
    "memory", -2, [], Keys::None, [], _,
        "", "Inspects memory.";
    "memory|doctor", 2, [], Keys::None, [], {Handler::Joint(doctor)},
        "", "Says in words what is remarkable about memory.";
    "memory|malloc-stats", 2, [], Keys::None, [], {Handler::Table(allocator_figures)},
        "", "Describes the allocator.";
    "memory|purge", 2, [], Keys::None, [], {Handler::Joint(purge)},
        "", "Frees what is waiting to be, and gives spare memory back.";
    "memory|stats", 2, [], Keys::None, [], {Handler::Joint(figures)},
        "", "Says what memory is used for.";
    "memory|usage", -3, [READONLY], Keys::SECOND, [INSPECT], usage,
        "key [SAMPLES count:int]", "Estimates the bytes that a key takes.";
    "memory|help", 2, [LOADING STALE], Keys::None, [], help,
        "", "Lists the subcommands.";
}

/// In bytes.
struct Survey {
    used: usize,
    peak: usize,
    resident: usize,
    /// In the pool's pages, and not in use.
    holes: usize,
    clients: usize,
    replicas: usize,
    backlog: usize,
    log_buffers: usize,
    tables: usize,
    overhead: usize,
}

impl Survey {
    fn of(server: &Server) -> Self {
        let used = keyspace::used_bytes();
        let log = server.persistence.log().status(server.clock.now.instant);
        let census = server.net.census(|slot| server.sessions[slot].memory_bytes());
        let clients = census.client_memory;
        let replicas = census.replica_memory;
        let tables: usize = server.store.keyspace.in_use().map(|(_, db)| db.table().overhead_bytes()).sum();
        let backlog = server.replication.stream().memory_bytes();
        let log_buffers =
            log.backlog_bytes + log.rewrite_buffer_bytes + server.store.effects.buffered().len();
        Self {
            used,
            peak: server.metrics.counted().peak_memory().max(used),
            resident: memory::resident_bytes() as usize,
            holes: keyspace::hole_bytes(),
            clients,
            replicas,
            backlog,
            log_buffers,
            tables,
            overhead: (server.identity.startup_memory + clients + replicas + backlog + tables + log_buffers)
                .min(used),
        }
    }

    fn dataset(&self) -> usize {
        self.used - self.overhead
    }
}

fn ratio(part: usize, whole: usize) -> f64 {
    part as f64 / whole.max(1) as f64
}

pub fn write_memory(server: &Server, out: &mut Fields) {
    let survey = Survey::of(server);
    let Survey { used, peak, resident, holes, .. } = survey;
    let scripts = server.scripts.usage();
    let libraries = &server.store.keyspace.libraries;
    let library_bytes: usize = libraries.values().map(|source| source.len()).sum();
    let since_start = used.saturating_sub(server.identity.startup_memory);
    out.size("used_memory", used as u64)
        .size("used_memory_rss", resident as u64)
        .size("used_memory_peak", peak as u64)
        .add("used_memory_peak_perc", format_args!("{:.2}%", 100.0 * ratio(used, peak)))
        .size("total_system_memory", memory::system_bytes())
        .add("used_memory_overhead", survey.overhead)
        .add("used_memory_startup", server.identity.startup_memory)
        .add("used_memory_dataset", survey.dataset())
        .add("used_memory_dataset_perc", format_args!("{:.2}%", 100.0 * ratio(survey.dataset(), since_start)))
        .add("allocator_allocated", used)
        .add("allocator_active", used + holes)
        .add("allocator_frag_ratio", format_args!("{:.2}", ratio(used + holes, used)))
        .add("allocator_frag_bytes", holes)
        .add("allocator_resident", resident)
        .add("allocator_rss_ratio", format_args!("{:.2}", ratio(resident, used + holes)))
        .add("allocator_rss_bytes", resident as i64 - (used + holes) as i64)
        .size("used_memory_lua", scripts.script_memory as u64)
        .add("used_memory_vm_eval", scripts.script_memory)
        .add("used_memory_vm_functions", scripts.function_memory)
        .size("used_memory_vm_total", (scripts.script_memory + scripts.function_memory) as u64)
        .add("used_memory_scripts_eval", scripts.source_bytes)
        .add("used_memory_functions", library_bytes)
        .size("used_memory_scripts", (scripts.source_bytes + library_bytes) as u64)
        .add("number_of_cached_scripts", scripts.scripts)
        .add("number_of_libraries", libraries.len())
        .size("maxmemory", server.config.max_memory.0)
        .add(
            "mem_not_counted_for_evict",
            uncounted_bytes(&server.store, server.persistence.log(), &server.replication, &server.config),
        )
        .add("maxmemory_policy", server.config.eviction.word())
        .add("mem_fragmentation_ratio", format_args!("{:.2}", ratio(resident, used)))
        .add("mem_fragmentation_bytes", resident as i64 - used as i64)
        .add("mem_replication_backlog", survey.backlog)
        .add("mem_total_replication_buffers", survey.backlog)
        .add("mem_clients_slaves", survey.replicas)
        .add("mem_clients_normal", survey.clients)
        .add("mem_aof_buffer", survey.log_buffers)
        .add("mem_allocator", "aofd")
        .flag("active_defrag_running", server.store.keyspace.is_compacting())
        .add("lazyfree_pending_objects", server.store.keyspace.garbage.pending());
}

fn figures(server: &mut Server, Call { reply, .. }: Call) -> Result<Written> {
    let survey = Survey::of(server);
    let keyspace = &server.store.keyspace;
    let scripts = server.scripts.usage();
    let since_start = survey.used.saturating_sub(server.identity.startup_memory);
    let sizes = [
        ("peak.allocated", survey.peak),
        ("total.allocated", survey.used),
        ("startup.allocated", server.identity.startup_memory),
        ("replication.backlog", survey.backlog),
        ("clients.slaves", survey.replicas),
        ("clients.normal", survey.clients),
        ("aof.buffer", survey.log_buffers),
        ("lua.caches", scripts.source_bytes),
        ("script.VMs", scripts.script_memory + scripts.function_memory),
        ("overhead.db.hashtable.lut", survey.tables),
        ("overhead.total", survey.overhead),
        ("keys.count", keyspace.key_count()),
        ("keys.bytes-per-key", since_start.checked_div(keyspace.key_count()).unwrap_or(0)),
        ("dataset.bytes", survey.dataset()),
        ("allocator.allocated", survey.used),
        ("allocator.active", survey.used + survey.holes),
        ("allocator-fragmentation.bytes", survey.holes),
        ("fragmentation.bytes", survey.resident.saturating_sub(survey.used)),
    ];
    let ratios = [
        ("dataset.percentage", 100.0 * ratio(survey.dataset(), since_start)),
        ("peak.percentage", 100.0 * ratio(survey.used, survey.peak)),
        ("allocator-fragmentation.ratio", ratio(survey.used + survey.holes, survey.used)),
        ("fragmentation", ratio(survey.resident, survey.used)),
    ];
    reply.map(sizes.len() + ratios.len() + keyspace.in_use().count());
    for (name, size) in sizes {
        reply.field(name).integer(size);
    }
    for (name, ratio) in ratios {
        reply.field(name).double(ratio);
    }
    for (index, db) in keyspace.in_use() {
        reply.field(&format!("db.{}", index.number())).map(2);
        reply.field("overhead.hashtable.main").integer(db.table().overhead_bytes());
        // There is no second table for expiries.
        reply.field("overhead.hashtable.expires").integer(0);
    }
    Ok(Written)
}

fn doctor(server: &mut Server, call: Call) -> Result<Written> {
    const NEGLIGIBLE: usize = 16 << 20;
    let Survey { used, peak, resident, clients, replicas, log_buffers, .. } = Survey::of(server);
    let findings = [
        (peak - used, "were in use at the peak and no longer are"),
        (
            resident.saturating_sub(used),
            "are held from the system and not in use; MEMORY PURGE may return some",
        ),
        (clients, "are in the buffers of clients; CLIENT LIST shows whose"),
        (replicas, "wait to be sent to replicas"),
        (log_buffers, "wait to be written to the log; the disk may be slow"),
    ];
    let remarkable = findings.iter().filter(|(bytes, _)| *bytes > NEGLIGIBLE.max(used / 3));
    let lines: String = remarkable.map(|(bytes, what)| format!("{} MiB {what}.\n", bytes >> 20)).collect();
    let lines = if lines.is_empty() { "Nothing about that is remarkable.\n" } else { &lines };
    Ok(call.reply.verbatim(format!("{used} bytes are in use.\n{lines}")))
}

fn allocator_figures(call: Call) -> Result<Written> {
    let mut out = Fields::section("Allocator");
    out.add("heap_bytes", allocator::heap_bytes())
        .add("pool_bytes", keyspace::used_bytes().saturating_sub(allocator::heap_bytes()))
        .add("pool_hole_bytes", keyspace::hole_bytes())
        .add("pool_huge_pages", keyspace::chunk_addresses().len());
    Ok(call.reply.verbatim(out.into_text()))
}

fn purge(server: &mut Server, call: Call) -> Result<Written> {
    server.store.keyspace.garbage.collect(usize::MAX);
    server.store.keyspace.release_idle_memory(usize::MAX);
    chunks::drop_spare();
    allocator::give_back_spare();
    Ok(call.reply.ok())
}

fn usage(cx: &mut Context, args: Args) -> Result<Written> {
    let mut options = args.from(3);
    let mut samples = 5;
    while let Some(word) = options.next() {
        parse::keyword(word, &[("samples", ())])?;
        samples = usize::try_from(parse::integer(parse::value(&mut options)?)?).map_err(|_| Error::SYNTAX)?;
    }
    Ok(match cx.db.inspect(args.at(2)) {
        Some(entry) => cx.reply.integer(footprint(entry, if samples == 0 { usize::MAX } else { samples })),
        None => cx.reply.null(),
    })
}
