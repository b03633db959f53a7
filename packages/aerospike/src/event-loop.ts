const SHARED = Symbol.for('statekeep.aerospike.sharesEventLoop');

/** The part of the client's native module that sets up its event loop. */
interface Binding {
  [SHARED]?: true;
  get_cluster_count(): number;
  register_as_event_loop: (policy: unknown) => void;
  ref_as_event_loop: () => void;
  release_as_event_loop: () => void;
}

/**
 * Each copy of the client's JavaScript registers the event loop with the one native module, and a second registration
 * crashes the process. A user's Jest loads a copy for each test file, so this makes the later ones join the first.
 * The native module is private to the client, whose version is pinned for that reason.
 */
export function shareEventLoop(nativeModule: unknown): void {
  const binding = nativeModule as Binding;
  if (binding[SHARED]) return;
  const { register_as_event_loop: register, ref_as_event_loop: ref, release_as_event_loop: release } = binding;
  let registered = binding.get_cluster_count() > 0;
  binding[SHARED] = true;
  binding.register_as_event_loop = (policy) => {
    if (registered) ref();
    else register(policy);
    registered = true;
  };
  // A copy calls this in place of registering again.
  binding.ref_as_event_loop = () => {
    ref();
    registered = true;
  };
  binding.release_as_event_loop = () => {
    release();
    registered = false;
  };
}
