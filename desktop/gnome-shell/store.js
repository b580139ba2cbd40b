// What the daemon knows, kept up to date through its public D-Bus interface.
//
// It only listens. A call starts the daemon only when the user has asked for something,
// and nothing here holds the daemon or its unique name, so it still exits when idle.
import Gio from 'gi://Gio';
import GLib from 'gi://GLib';

const NAME = 'org.karapace.Store1';
const PATH = '/org/karapace/Store1';
const JOB = `${NAME}.Job`;
const PROPERTIES = 'org.freedesktop.DBus.Properties';
// While this name has an owner, the daemon leaves the progress of jobs to it.
const PRESENTER = 'org.karapace.Presenter';

export class Store {
    /** Running jobs by path, each with the properties of its object. */
    jobs = new Map();
    /** The answer of List, without dropped versions; null until it has come. */
    environments = null;
    /** The answer of Updates, by name. */
    updates = new Map();
    /** The path of the check that the user has asked for. */
    #check = null;

    #bus = Gio.DBus.session;
    #cancellable = new Gio.Cancellable();
    #listener;
    #subscription;
    #watch;
    #ownership;

    /**
     * The listener has jobsChanged(), progressed(path), environmentsChanged(), isWatchingEnvironments(),
     * checked(answer) and failed(message).
     */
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

    async readEnvironments() {
        const [list, news] = await Promise.all([
            this.#ask(PATH, NAME, 'List', null),
            // A daemon of an earlier release lacks it.
            this.#call(PATH, `${NAME}.Desktop`, 'Updates', null, Gio.DBusCallFlags.NONE).catch(() => [[]]),
        ]);
        if (!list || this.#cancellable.is_cancelled())
            return;
        this.environments = list[0].filter(e => e.name).sort((a, b) => a.name.localeCompare(b.name));
        this.updates = new Map(news[0].map(entry => [entry.name, entry]));
        this.#listener.environmentsChanged();
    }

    /** Returns what runs in an environment, or nothing if the daemon does not say. */
    async processesOf(name) {
        const reply = await this.#ask(PATH, NAME, 'Inspect', new GLib.Variant('(s)', [name]));
        return reply?.[0].processes;
    }

    cancel(path) {
        this.#ask(path, JOB, 'Cancel', null);
    }

    /** Each option is the name of one that is to be true. */
    update(name, ...options) {
        this.#startUpdate([name], options);
    }

    async checkForUpdates() {
        [this.#check] = await this.#startUpdate([], ['check', 'silent']) ?? [null];
        // A quick job can end before the answer that names it has come.
        if (this.#check && !this.jobs.has(this.#check)) {
            const reply = await this.#ask(this.#check, PROPERTIES, 'GetAll', new GLib.Variant('(s)', [JOB]));
            if (reply && this.#check && reply[0].State !== 'running')
                this.#reportCheck(reply[0].Error, reply[0].Message, reply[0].Result);
        }
    }

    #startUpdate(names, options) {
        const dict = Object.fromEntries(options.map(option => [option, GLib.Variant.new_boolean(true)]));
        return this.#ask(PATH, `${NAME}.Versions`, 'Update', new GLib.Variant('(asa{sv})', [names, dict]));
    }

    #reportCheck(error, message, {changed, environments}) {
        this.#check = null;
        if (error)
            this.#listener.failed(`The check for updates did not finish: ${message}`);
        else if (environments.length === 0)
            this.#listener.checked('No environment came from a remote');
        else if (changed === 0)
            this.#listener.checked('Everything is up to date');
        else
            this.#listener.checked(changed === 1 ? 'There is an update' : `There are ${changed} updates`);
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
            if (path === this.#check)
                this.#reportCheck(...args);
            if (job?.Kind.startsWith('update') && this.#listener.isWatchingEnvironments())
                this.readEnvironments();
        } else if (signal === 'EnvironmentsChanged' && this.#listener.isWatchingEnvironments()) {
            this.readEnvironments();
        }
    }

    // Learns of the jobs that began before we listened.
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
        }
        this.#listener.jobsChanged();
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
