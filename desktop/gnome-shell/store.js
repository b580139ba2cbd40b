// What the daemon knows, kept up to date through its public D-Bus interface.
//
// It only listens. A call starts the daemon only when the user has asked for something,
// and nothing here holds the daemon or its unique name, so it still exits when idle.
import Gio from 'gi://Gio';
import GLib from 'gi://GLib';

const NAME = 'org.karapace.Store1';
const PATH = '/org/karapace/Store1';
const JOB = `${NAME}.Job`;
// While this name has an owner, the daemon leaves the progress of jobs to it.
const PRESENTER = 'org.karapace.Presenter';

export class Store {
    /** Running jobs by path, each with the properties of its object. */
    jobs = new Map();
    /** The answer of List, without dropped versions; null until it has come. */
    environments = null;
    /** The latest word on an update for each name, from the results of jobs. */
    #updates = new Map();

    #bus = Gio.DBus.session;
    #cancellable = new Gio.Cancellable();
    #listener;
    #subscription;
    #watch;
    #ownership;

    /** The listener has jobsChanged(), progressed(path), environmentsChanged(), isWatchingEnvironments() and failed(message). */
    constructor(listener) {
        this.#listener = listener;
        this.#subscription = this.#bus.signal_subscribe(NAME, NAME, null, PATH, null, Gio.DBusSignalFlags.NONE,
            (_bus, _sender, _path, _interface, signal, args) => this.#hear(signal, args.recursiveUnpack()));
        this.#watch = Gio.bus_watch_name_on_connection(this.#bus, NAME, Gio.BusNameWatcherFlags.NONE,
            () => this.#readJobs(), () => this.#forgetJobs());
        this.#ownership = Gio.bus_own_name_on_connection(this.#bus, PRESENTER, Gio.BusNameOwnerFlags.NONE, null, null);
    }

    destroy() {
        this.#cancellable.cancel();
        this.#bus.signal_unsubscribe(this.#subscription);
        Gio.bus_unwatch_name(this.#watch);
        Gio.bus_unown_name(this.#ownership);
    }

    hasUpdate(environment) {
        const word = this.#updates.get(environment.name);
        return word?.env_id === environment.env_id && ['available', 'waiting'].includes(word.status);
    }

    async readEnvironments() {
        const reply = await this.#ask(PATH, NAME, 'List', null);
        if (!reply)
            return;
        this.environments = reply[0].filter(e => e.name).sort((a, b) => a.name.localeCompare(b.name));
        this.#listener.environmentsChanged();
    }

    cancel(path) {
        this.#ask(path, JOB, 'Cancel', null);
    }

    update(name) {
        this.#ask(PATH, `${NAME}.Versions`, 'Update', new GLib.Variant('(asa{sv})', [[name], {}]));
    }

    checkForUpdates() {
        const options = {check: GLib.Variant.new_boolean(true)};
        this.#ask(PATH, `${NAME}.Versions`, 'Update', new GLib.Variant('(asa{sv})', [[], options]));
    }

    stop(name) {
        this.#ask(PATH, `${NAME}.Sessions`, 'Stop', new GLib.Variant('(sa{sv})', [name, {}]));
    }

    #hear(signal, [path, ...args]) {
        const job = this.jobs.get(path);
        if (signal === 'JobNew') {
            this.jobs.set(path, {Kind: args[0], Subject: args[1], Phase: '', Done: 0, Total: 0});
            this.#listener.jobsChanged();
        } else if (signal === 'Progress' && job) {
            [job.Phase, job.Done, job.Total] = args;
            this.#listener.progressed(path);
        } else if (signal === 'JobFinished') {
            this.jobs.delete(path);
            this.#listener.jobsChanged();
            if (this.#noteUpdates(job?.Kind, args[2]))
                this.#listener.environmentsChanged();
        } else if (signal === 'EnvironmentsChanged' && this.#listener.isWatchingEnvironments()) {
            this.readEnvironments();
        }
    }

    #noteUpdates(kind, result) {
        if (!kind?.startsWith('update'))
            return false;
        for (const word of result.environments ?? []) {
            if (word.status !== 'failed')
                this.#updates.set(word.name, word);
        }
        return true;
    }

    // Learns of the jobs that began, or ended, before we listened.
    async #readJobs() {
        let objects;
        try {
            [objects] = await this.#call(PATH, 'org.freedesktop.DBus.ObjectManager', 'GetManagedObjects', null,
                Gio.DBusCallFlags.NO_AUTO_START);
        } catch {
            return; // It has exited again, so nothing runs.
        }
        const jobs = Object.entries(objects).map(([path, interfaces]) => [path, interfaces[JOB]]);
        jobs.sort(([, a], [, b]) => a.Started - b.Started);
        for (const [path, job] of jobs) {
            if (job.State === 'running')
                this.jobs.set(path, job);
            else
                this.#noteUpdates(job.Kind, job.Result);
        }
        this.#listener.jobsChanged();
        this.#listener.environmentsChanged();
    }

    #forgetJobs() {
        this.jobs.clear();
        this.#listener.jobsChanged();
    }

    // Does what the user asked for, and tells them if that fails.
    async #ask(path, iface, method, args) {
        try {
            return await this.#call(path, iface, method, args, Gio.DBusCallFlags.NONE);
        } catch (error) {
            if (!this.#cancellable.is_cancelled())
                this.#listener.failed(error.message.replace(/^GDBus\.Error:\S+ /, ''));
            return null;
        }
    }

    #call(path, iface, method, args, flags) {
        return new Promise((resolve, reject) => {
            this.#bus.call(NAME, path, iface, method, args, null, flags, -1, this.#cancellable, (bus, reply) => {
                try {
                    resolve(bus.call_finish(reply).recursiveUnpack());
                } catch (error) {
                    reject(error);
                }
            });
        });
    }
}
