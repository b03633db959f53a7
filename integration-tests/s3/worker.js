// Adds one to each of ten counters in every commit, and prints each version, until it is killed or fenced.
const { createProvider } = require('@statekeep/core');

async function main() {
  const provider = await createProvider(JSON.parse(process.argv[2]));
  const keys = Array.from({ length: 10 }, (_, key) => key);
  for (let commits = 0; commits < 1000; commits++) {
    const store = await provider.getStore({});
    const counts = await store.getMany(keys);
    await store.putMany(keys.map((key) => [key, (counts[key] ?? 0) + 1]));
    console.log(await store.commit());
  }
}

main().catch((error) => {
  console.error(error.code);
  process.exit(1);
});
