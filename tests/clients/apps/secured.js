// ioredis and node-redis over TLS: secured.js SCENARIO PORT, in the folder that has the certificates.
// test_secured_libraries.py sets up the server and its keys, and bounds every wait here.
'use strict';

const assert = require('node:assert/strict');
const { once } = require('node:events');
const fs = require('node:fs');
const { setTimeout: sleep } = require('node:timers/promises');
const { createClient } = require('@redis/client');
const Redis = require('ioredis');

const [scenario, port] = process.argv.slice(2);
const tls = {
  ca: fs.readFileSync('ca.crt'),
  cert: fs.readFileSync('client.crt'),
  key: fs.readFileSync('client.key'),
};
const url = (user) => `rediss://${user}:secret-of-${user}@127.0.0.1:${port}`;

const FORBIDDEN = [
  ['GET', 'private:key'],
  ['SET', 'shared:motto', 'x'],
  ['PUBLISH', 'private:news', 'x'],
  ['FLUSHALL'],
];
// Many TLS records, and more than the sockets hold.
const LARGE = '0123456789'.repeat(800_000);

function connectNodeRedis(user, options = {}) {
  const socket = { tls: true, reconnectStrategy: false, ...tls };
  return createClient({ url: url(user), socket, ...options }).connect();
}

async function ioredis() {
  // Its ready check is an INFO, which this user may not run. It goes on only if the error says NOPERM.
  const app = new Redis(url('app'), { tls, retryStrategy: null });
  assert.equal(await app.acl('WHOAMI'), 'app');
  assert.equal(await app.get('shared:motto'), 'read me');
  assert.deepEqual(await app.multi().incr('app:count').incr('app:count').exec(), [[null, 1], [null, 2]]);
  await app.set('app:large', LARGE);
  assert.ok((await app.get('app:large')) === LARGE);

  const listener = app.duplicate();
  await listener.subscribe('app:news');
  const heard = once(listener, 'message');
  assert.equal(await app.publish('app:news', 'hello'), 1);
  assert.deepEqual(await heard, ['app:news', 'hello']);

  for (const command of FORBIDDEN) await assert.rejects(app.call(...command), { message: /^NOPERM / });
}

async function nodeRedis() {
  const app = await connectNodeRedis('app');
  assert.equal(await app.aclWhoAmI(), 'app');
  assert.equal(await app.get('shared:motto'), 'read me');
  assert.deepEqual(await app.multi().incr('app:count').incr('app:count').exec(), [1, 2]);
  await app.set('app:large', LARGE);
  assert.ok((await app.get('app:large')) === LARGE);

  for (const command of FORBIDDEN) await assert.rejects(app.sendCommand(command), { message: /^NOPERM / });
}

async function nodeRedisCache() {
  const app = await connectNodeRedis('app', { RESP: 3, clientSideCache: { ttl: 0, maxEntries: 0 } });
  const admin = await connectNodeRedis('admin');
  const readsServed = async () => Number((await admin.info('commandstats')).match(/cmdstat_get:calls=(\d+)/)[1]);

  for (let read = 0; read < 3; read++) assert.equal(await app.get('shared:motto'), 'read me');
  assert.equal(await readsServed(), 1);

  await admin.set('shared:motto', 'changed');
  while ((await app.get('shared:motto')) !== 'changed') await sleep(10);
  assert.equal(await app.get('shared:motto'), 'changed');
  assert.equal(await readsServed(), 2);

  await admin.flushAll();
  while ((await app.get('shared:motto')) !== null) await sleep(10);
}

const scenarios = { ioredis, nodeRedis, nodeRedisCache };
scenarios[scenario]().then(() => process.stdout.write('done\n', () => process.exit()));
