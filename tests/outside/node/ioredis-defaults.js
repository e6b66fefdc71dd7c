// Uses ioredis with its default settings, and fails on the first wrong answer.
const assert = require("node:assert/strict");
const { once } = require("node:events");
const Redis = require("ioredis");

async function main(port) {
  const client = new Redis(port, "127.0.0.1");
  client.on("error", assert.ifError);

  const replies = await client.multi().set("count", 1).incr("count").hset("hash", { a: 1 }).exec();
  assert.deepEqual(replies, [[null, "OK"], [null, 2], [null, 1]]);
  assert.deepEqual(await client.hgetall("hash"), { a: "1" });
  assert.deepEqual((await client.scanStream().toArray()).flat().sort(), ["count", "hash"]);

  client.defineCommand("add", { numberOfKeys: 1, lua: "return redis.call('INCRBY', KEYS[1], 5)" });
  assert.deepEqual([await client.add("count"), await client.add("count")], [7, 12]);

  const subscriber = client.duplicate();
  await subscriber.subscribe("news");
  const message = once(subscriber, "message");
  assert.equal(await client.publish("news", "hello"), 1);
  assert.deepEqual(await message, ["news", "hello"]);

  await Promise.all([client.quit(), subscriber.quit()]);
  console.log("done");
}

main(Number(process.argv[2]));
