/** The Redis keys of one state. All those of a store share a hash tag, so one script can reach them in a cluster. */
export class KeyNames {
  /** A hash whose fields are the stores' names. */
  readonly stores: string;
  private readonly start: string;

  /** `stateName` is `<prefix>:<stateId>`. The prefix stays in front of the tag, where ACL patterns expect it. */
  constructor(stateName: string) {
    this.start = stateName.replace(/[^:]*$/, '{$&');
    this.stores = `${this.start}}:stores`;
  }

  head(store: string): string {
    return `${this.start}:${store}}:head`;
  }

  /** In the order in which the scripts name them. */
  tables(store: string, generation: string): string[] {
    return ['entries', 'order', 'expiry', 'history'].map((table) => `${this.start}:${store}}:${generation}:${table}`);
  }
}
