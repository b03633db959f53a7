import { invalidArgument } from '@statekeep/core/for-packages';
import { Unsupported } from '../bytes/errors';
import { layoutOf } from './layout';
import { field, propertyNames, struct, type DataType, type StructField, type StructType } from './schema';

const TOKEN = /`(?:[^`]|``)*`|'(?:[^'\\]|\\.)*'|[\p{L}\p{N}_]+|\S/gu;
const WORD = /^[\p{L}\p{N}_]+$/u;

/** The words of DDL whose name in Spark's JSON differs. The first four are also how `formatDdl` spells those. */
const SQL_NAMES = { tinyint: 'byte', smallint: 'short', int: 'integer', bigint: 'long' };
const JSON_NAMES = new Map(
  Object.entries({ ...SQL_NAMES, real: 'float', timestamp_ltz: 'timestamp', dec: 'decimal', numeric: 'decimal' }),
);
const INTERVAL_WORDS = ['year', 'month', 'day', 'hour', 'minute', 'second', 'to'];

/** Parses `id INT, tags ARRAY<STRING>` or `STRUCT<id: INT>`. The empty text is a row of no fields. */
export function parseDdl(ddl: string): StructType {
  return new DdlParser(ddl).schema();
}

export function formatDdl({ fields }: StructType): string {
  return formatFields(fields, ' ');
}

export function propertyTypes({ fields }: StructType): Record<string, string> {
  const names = propertyNames(fields);
  return Object.fromEntries(fields.map(({ type }, at) => [names[at] as string, formatType(type)]));
}

function formatFields(fields: readonly StructField[], separator: string): string {
  const quote = (name: string) => (WORD.test(name) ? name : `\`${name.replaceAll('`', '``')}\``);
  return fields.map(({ name, type }) => quote(name) + separator + formatType(type)).join(', ');
}

export function formatType(type: DataType): string {
  if (typeof type === 'string')
    return (Object.entries(SQL_NAMES).find(([, name]) => name === type)?.[0] ?? type).toUpperCase();
  switch (type.type) {
    case 'struct':
      return `STRUCT<${formatFields(type.fields, ': ')}>`;
    case 'array':
      return `ARRAY<${formatType(type.elementType)}>`;
    case 'map':
      return `MAP<${formatType(type.keyType)}, ${formatType(type.valueType)}>`;
    case 'udt':
      return formatType(type.sqlType);
  }
}

class DdlParser {
  private readonly tokens: readonly string[];
  private at = 0;

  constructor(private readonly ddl: string) {
    this.tokens = ddl.match(TOKEN) ?? [];
  }

  schema(): StructType {
    const schema = this.tokens[1] === '<' && this.accept('struct') ? this.struct() : struct(this.fields(undefined));
    if (this.peek() !== undefined) throw this.expected('a comma or the end');
    return schema;
  }

  private struct(): StructType {
    return this.between('<', '>', () => struct(this.fields('>')));
  }

  private fields(end: string | undefined): StructField[] {
    if (this.peek() === end) return [];
    const fields = [this.field()];
    while (this.accept(',')) fields.push(this.field());
    return fields;
  }

  private field(): StructField {
    const token = this.take(/^(`.*`|[\p{L}\p{N}_]+)$/su, 'a field name');
    const name = token.startsWith('`') ? token.slice(1, -1).replaceAll('``', '`') : token;
    this.accept(':');
    const type = this.type();
    const required = this.accept('not');
    if (required) this.expect('null');
    if (this.accept('comment')) this.take(/^'.*'$/s, 'a comment in quotes');
    return field(name, type, !required);
  }

  private type(): DataType {
    if (this.accept('struct')) return this.struct();
    if (this.accept('array'))
      return { type: 'array', elementType: this.between('<', '>', () => this.type()), containsNull: true };
    if (this.accept('map')) {
      const keyType = this.between('<', ',', () => this.type());
      const valueType = this.type();
      this.expect('>');
      return { type: 'map', keyType, valueType, valueContainsNull: true };
    }
    const name = this.typeName();
    try {
      layoutOf(name);
    } catch (error) {
      throw error instanceof Unsupported ? this.invalid(`${name.toUpperCase()} is not a type that state holds`) : error;
    }
    return name;
  }

  private typeName(): string {
    const word = this.take(WORD, 'a type').toLowerCase();
    let name = JSON_NAMES.get(word) ?? word;
    while (word === 'interval' && INTERVAL_WORDS.includes(this.peek() ?? ''))
      name += ` ${this.take(WORD, 'a unit').toLowerCase()}`;
    const sizes = this.peek() === '(' ? this.between('(', ')', () => this.sizes()) : [];
    if (name === 'decimal') return `decimal(${sizes[0] ?? 10},${sizes[1] ?? 0})`;
    if (name === 'time') return `time(${sizes[0] ?? 6})`;
    // A streaming query sees these as plain strings.
    if (name === 'char' || name === 'varchar') return 'string';
    return sizes.length === 0 ? name : `${name}(${sizes.join()})`;
  }

  private sizes(): number[] {
    const size = () => Number(this.take(/^\d+$/, 'a number'));
    return [size(), ...(this.accept(',') ? [size()] : [])];
  }

  private between<T>(open: string, close: string, parse: () => T): T {
    this.expect(open);
    const result = parse();
    this.expect(close);
    return result;
  }

  private peek(): string | undefined {
    return this.tokens[this.at]?.toLowerCase();
  }

  private accept(token: string): boolean {
    const found = this.peek() === token;
    if (found) this.at++;
    return found;
  }

  private expect(token: string): void {
    if (!this.accept(token)) throw this.expected(`"${token.toUpperCase()}"`);
  }

  private take(pattern: RegExp, what: string): string {
    const token = this.tokens[this.at];
    if (token === undefined || !pattern.test(token)) throw this.expected(what);
    this.at++;
    return token;
  }

  private expected(what: string): Error {
    const token = this.tokens[this.at];
    return this.invalid(`expected ${what} ${token === undefined ? 'at its end' : `at ${JSON.stringify(token)}`}`);
  }

  private invalid(problem: string): Error {
    return invalidArgument(
      `Cannot read the schema ${JSON.stringify(this.ddl)}: ${problem}. Write Spark DDL, such as "id INT, name STRING".`,
    );
  }
}
