// Uses the JSON calls of node-redis, and fails on the first wrong answer.
const assert = require("node:assert/strict");
const { createClient } = require("redis");

async function main(port) {
  const client = createClient({ socket: { host: "127.0.0.1", port } });
  client.on("error", assert.ifError);
  await client.connect();
  const json = client.json;

  const user = { name: "Zoë", visits: 1, active: true, tags: ["a"], home: { city: "Oslo" } };
  assert.equal(await json.set("user", "$", user), "OK");
  assert.equal(await json.set("user", "$", {}, { condition: "NX" }), null);
  assert.deepEqual(await json.get("user"), user);
  assert.deepEqual(await json.get("user", { path: "$..city" }), ["Oslo"]);
  assert.deepEqual(await json.type("user", { path: "$.visits" }), ["integer"]);

  assert.deepEqual(await json.numIncrBy("user", "$.visits", 2), [3]);
  assert.equal(await json.numMultBy("user", ".visits", 0.5), 1.5);
  assert.deepEqual(await json.toggle("user", "$.active"), [0]);
  assert.deepEqual(await json.strAppend("user", "!", { path: "$.name" }), [5]);
  assert.equal(await json.strLen("user", { path: ".name" }), 5);

  assert.deepEqual(await json.arrAppend("user", "$.tags", "c", { d: 1 }), [3]);
  assert.deepEqual(await json.arrInsert("user", "$.tags", 1, "b"), [4]);
  assert.deepEqual(await json.arrIndex("user", "$.tags", "c"), [2]);
  assert.deepEqual(await json.arrPop("user", { path: "$.tags" }), [{ d: 1 }]);
  assert.deepEqual(await json.arrTrim("user", "$.tags", 1, 1), [1]);
  assert.deepEqual(await json.arrLen("user", { path: "$.tags" }), [1]);

  assert.equal(await json.merge("user", "$.home", { city: null, zip: 150 }), "OK");
  assert.deepEqual(await json.objKeys("user", { path: "$.home" }), [["zip"]]);
  assert.equal(await json.objLen("user"), 5);
  assert.equal(await json.mSet([{ key: "other", path: "$", value: { tags: [] } }]), "OK");
  assert.deepEqual(await json.mGet(["user", "other", "none"], "$.tags"), [[["b"]], [[]], null]);
  assert.ok((await json.debugMemory("user")) > 0);
  assert.equal(await json.clear("user", { path: "$.home" }), 1);
  assert.equal(await json.del("user", { path: "$.tags" }), 1);
  assert.equal(await json.forget("user"), 1);

  await client.close();
  console.log("done");
}

main(Number(process.argv[2]));
