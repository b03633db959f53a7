// Every config key, from the tables by which the built packages check a config.
import { readdirSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import { compileFunction } from 'node:vm';
import ts from 'typescript';

const packages = path.join(path.dirname(import.meta.dirname), 'packages');
const built = (file) => path.join(packages, file.replace('/', '/dist/'));

/** A module's constant, exported or not, so that no package exports a table only for this report. */
function constantOf(file, name) {
  const source = `${readFileSync(built(file), 'utf8')}\nreturn exports.${name} ?? ${name};`;
  try {
    return compileFunction(source, ['exports', 'require'])({}, createRequire(built(file)));
  } catch (cause) {
    throw new Error(`Cannot read ${name} in ${built(file)}. If it has moved, say where in ${import.meta.filename}.`, {
      cause,
    });
  }
}

/** An interface's fields and their types, for keys that are checked without a table. */
function fieldsOf(file, name) {
  const { statements } = ts.createSourceFile(file, readFileSync(built(file), 'utf8'), ts.ScriptTarget.Latest, true);
  const { members } = statements.find((one) => ts.isInterfaceDeclaration(one) && one.name.text === name);
  return Object.fromEntries(
    members.map((one) => [one.name.getText(), { expected: `\`${one.type.getText().replace(/\s+/g, ' ')}\`` }]),
  );
}

function keysOf(types, prefix = '', defaults = {}) {
  return Object.entries(types)
    .map(([key, { expected, secret }]) => {
      const hasDefault = ['string', 'number', 'boolean'].includes(typeof defaults[key]);
      return `- \`${prefix}${key}\`: ${expected}${hasDefault ? `; by default ${defaults[key]}` : ''}${secret ? '; secret' : ''}`;
    })
    .sort();
}

function coreKeys() {
  const constant = (name) => constantOf('core/config/core-settings.js', name);
  const types = { ...constant('CORE_TYPES'), [`${constant('PER_QUERY_EXPIRY')}<queryName>`]: constant('expirySecs') };
  const others = constantOf('core/config/create-provider.js', 'CORE_KEYS').filter((key) => !(key in types));
  return [...others.map((key) => `- \`${key}\``), ...keysOf(types, '', constant('readCoreSettings')({}))];
}

function backendSections() {
  const require = createRequire(import.meta.url);
  return readdirSync(packages)
    .flatMap((name) => Object.values(require(built(`${name}/index.js`))))
    .filter((exported) => exported?.configNamespace !== undefined)
    .map(({ configNamespace: name, configKeys }) => [`The backend ${name}`, keysOf(configKeys, `${name}.`)]);
}

function kafkaKeys() {
  const constant = (name) => constantOf('kafka/api/options.js', name);
  const settings = constant('readKafkaSettings')({ kafka: { client: {}, groupId: 'any', topic: 'any' } });
  return [
    ...keysOf({
      ...fieldsOf('kafka/api/options.d.ts', 'KafkaQueryOptions'),
      ...fieldsOf('kafka/api/input-record.d.ts', 'Decoding'),
    }),
    ...keysOf(constant('TYPES'), 'kafka.', { ...settings, groupId: undefined, topic: undefined }),
  ];
}

function sparkSections() {
  const constant = (name) => constantOf('core/config/spark-keys.js', name);
  const [streaming, stateStore] = [constant('STREAMING'), constant('STATE_STORE')];
  const aliases = [...constant('STREAMING_KEYS')].map((key) => `- \`${streaming}${key}\`: \`${key}\``);
  const recorded = constantOf('spark/log/conf.js', 'RECORDED_KEYS').map((key) => `- \`${key}\``);
  return [
    ["Keys that the tools know in Spark's checkpoints", recorded.sort()],
    ["Spark's spellings", [`- \`${stateStore}<key>\`: any key`, ...aliases.sort()]],
    [
      "Spark's own keys, which are ignored",
      constant('SPARK_ONLY')
        .map((key) => `- \`${stateStore}${key}\``)
        .sort(),
    ],
  ];
}

/** Pairs of a heading and its lines. */
export function configReport() {
  const backends = constantOf('core/config/provider-class.js', 'BACKENDS');
  const engine = {
    ...fieldsOf('engine/query/options.d.ts', 'StartOptions'),
    ...constantOf('engine/query/options.js', 'TYPES'),
  };
  return [
    ['Core', coreKeys()],
    ['Values of providerClass', backends.map(({ name, classes }) => `- \`${name}\`: also ${classes.join(', ')}`)],
    ...backendSections(),
    ['S3', keysOf(constantOf('s3/settings.js', 'TYPES'), 's3.')],
    ['The engine', keysOf(engine)],
    ['Options of fileSource', keysOf(constantOf('files/options.js', 'SOURCE_OPTIONS'))],
    ['Kafka', kafkaKeys()],
    ['Keys that a savepoint can set', [`- \`${constantOf('engine/query/adopt.js', 'MAY_BE_DEFAULTS')}\``]],
    ...sparkSections(),
  ];
}
