// Adds numbers to a set through Sentinel, and prints each that is acknowledged, until its input ends.
const Redis = require("ioredis");

async function main(port) {
  const sentinels = [{ host: "127.0.0.1", port }];
  const client = new Redis({ sentinels, name: "main", maxRetriesPerRequest: null });
  client.on("error", () => {});
  let isStopped = false;
  process.stdin.on("end", () => (isStopped = true)).resume();
  for (let number = 0; !isStopped; number++) {
    try {
      await client.sadd("node", number);
      console.log(number);
    } catch (error) {
      if (!/^(NOREPLICAS|READONLY)/.test(error.message)) throw error;
    }
    await new Promise((resolve) => setTimeout(resolve, 2));
  }
  client.disconnect();
}

main(Number(process.argv[2]));
