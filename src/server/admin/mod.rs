//! Routes each [`Admin`] command to its handler.

mod clients;
mod command_info;
mod config;
mod connection;
mod debug;
mod info;
mod info_persistence;
mod monitoring;
mod persistence;

pub use info::{Fields, Identity, random_id};

use super::Server;
use super::client::Slot;
use super::pubsub::Topic;
use crate::command::{Admin, Result};
use crate::resp::{Args, Reply, Written};

impl Server {
    pub(super) fn administer(
        &mut self,
        admin: Admin,
        me: Slot,
        args: Args,
        reply: &mut Reply,
    ) -> Result<Written> {
        match admin {
            Admin::Auth => self.auth(me, args, reply),
            Admin::Hello => self.hello(me, args, reply),
            Admin::Ping => self.ping(me, args, reply),
            Admin::Quit => Ok(self.quit(me, reply)),
            Admin::Reset => Ok(self.reset(me, reply)),
            Admin::ClientGetName => {
                Ok(reply.bulk_or_null(Some(&self.clients[me].name).filter(|name| !name.is_empty())))
            }
            Admin::ClientId => Ok(reply.integer(self.clients[me].id)),
            Admin::ClientInfo => Ok(reply.verbatim(self.describe_client(me))),
            Admin::ClientKill => self.client_kill(me, args, reply),
            Admin::ClientList => self.client_list(args, reply),
            Admin::ClientNoTouch => self.client_no_touch(me, args, reply),
            Admin::ClientPause => self.client_pause(args, reply),
            Admin::ClientReply => self.client_reply(me, args, reply),
            Admin::ClientSetInfo => self.client_set_info(me, args, reply),
            Admin::ClientSetName => self.set_name(me, args.at(2)).map(|()| reply.ok()),
            Admin::ClientUnblock => self.client_unblock(args, reply),
            Admin::ClientUnpause => Ok(self.client_unpause(reply)),

            Admin::Multi => self.multi(me, reply),
            Admin::Exec => self.exec(me, reply),
            Admin::Discard => self.discard(me, reply),
            Admin::Watch => self.watch(me, args, reply),
            Admin::Unwatch => {
                self.unwatch_all(me);
                Ok(reply.ok())
            }

            Admin::Subscribe => Ok(self.subscribe(me, Topic::Channel, args, reply)),
            Admin::PatternSubscribe => Ok(self.subscribe(me, Topic::Pattern, args, reply)),
            Admin::ShardSubscribe => Ok(self.subscribe(me, Topic::Shard, args, reply)),
            Admin::Unsubscribe => Ok(self.unsubscribe(me, Topic::Channel, args, reply)),
            Admin::PatternUnsubscribe => Ok(self.unsubscribe(me, Topic::Pattern, args, reply)),
            Admin::ShardUnsubscribe => Ok(self.unsubscribe(me, Topic::Shard, args, reply)),
            Admin::Publish => Ok(self.publish(me, Topic::Channel, args, reply)),
            Admin::ShardPublish => Ok(self.publish(me, Topic::Shard, args, reply)),
            Admin::Channels => self.pubsub.list(Topic::Channel, args, reply),
            Admin::ShardChannels => self.pubsub.list(Topic::Shard, args, reply),
            Admin::Subscribers => Ok(self.pubsub.count_subscribers(Topic::Channel, args, reply)),
            Admin::ShardSubscribers => Ok(self.pubsub.count_subscribers(Topic::Shard, args, reply)),
            Admin::Patterns => Ok(reply.integer(self.pubsub.count(Topic::Pattern))),

            Admin::Save => self.save(reply),
            Admin::BackgroundSave => self.bgsave(args, reply),
            Admin::BackgroundRewrite => self.bgrewriteaof(reply),
            Admin::LastSave => Ok(reply.integer(self.background.last_save.seconds())),
            Admin::Wait => self.wait(me, args, reply),
            Admin::WaitAof => self.waitaof(me, args, reply),
            Admin::Shutdown => self.shutdown(args),

            Admin::Info => Ok(self.info(args, reply)),
            Admin::Role => Ok(self.role(reply)),
            Admin::ReplicaOf => self.replicaof(args, reply),
            Admin::ReplConf => self.replconf(me, args, reply),
            Admin::Sync => self.sync(me, args),
            Admin::ConfigGet => Ok(self.config_get(args, reply)),
            Admin::ConfigSet => self.config_set(me, args, reply),
            Admin::ConfigResetStat => Ok(self.config_reset_stat(reply)),
            Admin::ConfigRewrite => self.config_rewrite(reply),
            Admin::Monitor => self.monitor(me, reply),
            Admin::SlowlogGet => self.slowlog_get(args, reply),
            Admin::SlowlogLen => Ok(reply.integer(self.monitoring.slow.len())),
            Admin::SlowlogReset => Ok(self.slowlog_reset(reply)),
            Admin::LatencyHistogram => Ok(self.latency_histogram(args, reply)),
            Admin::LatencyHistory => Ok(self.latency_history(args, reply)),
            Admin::LatencyLatest => Ok(self.latency_latest(reply)),
            Admin::LatencyReset => Ok(self.latency_reset(args, reply)),
            Admin::Debug => self.debug(me, args, reply),

            Admin::Command | Admin::CommandInfo => Ok(command_info::info(args, reply)),
            Admin::CommandCount => Ok(command_info::count(reply)),
            Admin::CommandDocs => Ok(command_info::docs(args, reply)),
            Admin::CommandGetKeys => command_info::get_keys(args, reply),
            Admin::CommandList => command_info::list(args, reply),
        }
    }
}
