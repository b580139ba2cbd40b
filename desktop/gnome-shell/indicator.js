// The button in the top bar, and its menu. Text from the daemon only ever becomes a label's plain text.
import Clutter from 'gi://Clutter';
import Gio from 'gi://Gio';
import GLib from 'gi://GLib';
import St from 'gi://St';

import {Store} from './store.js';

const ACTIVITIES = {
    'pull': 'Pulling', 'push': 'Pushing', 'import': 'Importing', 'export': 'Exporting', 'build': 'Building',
    'update': 'Updating', 'update-check': 'Checking', 'rollback': 'Rolling back', 'commit': 'Committing',
    'gc': 'Cleaning up the', 'verify': 'Checking the', 'stop': 'Stopping',
};

function label(text, properties = {}) {
    return new St.Label({text, y_align: Clutter.ActorAlign.CENTER, ...properties});
}

function button(text, action) {
    const widget = new St.Button({label: text, style_class: 'button karapace-button', can_focus: true, y_align: Clutter.ActorAlign.CENTER});
    widget.connect('clicked', action);
    return widget;
}

function share(job) {
    return job.Total ? job.Done / job.Total : 0;
}

function figures(job) {
    if (!job.Phase)
        return 'Starting';
    const total = job.Total ? ` of ${GLib.format_size(job.Total)}` : '';
    return `${job.Phase}: ${GLib.format_size(job.Done)}${total}`;
}

export class Indicator {
    #shell;
    #program;
    #store;
    #button;
    #percent = label('');
    #jobs;
    #environments;
    /** The bar and the figures of each job, by its path. */
    #meters = new Map();

    /** shell has the modules Main, PanelMenu and PopupMenu. program is the path of karapacectl. */
    constructor(shell, program) {
        this.#shell = shell;
        this.#program = program;
        const {Main, PanelMenu, PopupMenu} = shell;

        const face = new St.BoxLayout();
        face.add_child(new St.Icon({icon_name: 'org.karapace.Karapace-symbolic', style_class: 'system-status-icon'}));
        face.add_child(this.#percent);
        this.#button = new PanelMenu.Button(0.5, 'Karapace');
        this.#button.add_child(face);

        const menu = this.#button.menu;
        this.#jobs = new PopupMenu.PopupMenuSection();
        this.#environments = new PopupMenu.PopupMenuSection();
        menu.box.add_style_class_name('karapace-menu');
        menu.addMenuItem(this.#jobs);
        menu.addMenuItem(new PopupMenu.PopupSeparatorMenuItem());
        menu.addMenuItem(this.#environments);
        menu.addMenuItem(new PopupMenu.PopupSeparatorMenuItem());
        menu.addAction('Check for updates', () => this.#store.checkForUpdates());
        menu.connect('open-state-changed', (_menu, open) => open && this.#store.readEnvironments());

        this.#store = new Store(this);
        Main.panel.addToStatusArea('karapace', this.#button);
    }

    destroy() {
        this.#store.destroy();
        this.#button.destroy();
    }

    isWatchingEnvironments() {
        return this.#button.menu.isOpen;
    }

    failed(message) {
        this.#shell.Main.notify('Karapace', message);
    }

    jobsChanged() {
        this.#jobs.removeAll();
        this.#meters.clear();
        this.#percent.text = '';
        for (const [path, job] of this.#store.jobs) {
            const title = label(`${ACTIVITIES[job.Kind] ?? job.Kind} ${job.Subject}`, {x_expand: true});
            this.#addRow(this.#jobs, title, button('Cancel', () => this.#store.cancel(path)));

            const meter = {bar: new St.Widget({style_class: 'karapace-bar'}), figures: label('', {style_class: 'karapace-detail'})};
            const track = new St.Bin({style_class: 'karapace-track', child: meter.bar, y_align: Clutter.ActorAlign.CENTER});
            this.#addRow(this.#jobs, track, meter.figures);
            this.#meters.set(path, meter);
            this.progressed(path);
        }
    }

    progressed(path) {
        const job = this.#store.jobs.get(path);
        const meter = this.#meters.get(path);
        meter.bar.scale_x = share(job);
        meter.figures.text = figures(job);

        const [oldest] = this.#store.jobs.values();
        this.#percent.text = oldest.Total ? `${Math.floor(100 * share(oldest))}%` : '…';
    }

    environmentsChanged() {
        this.#environments.removeAll();
        if (this.#store.environments?.length === 0)
            this.#addRow(this.#environments, label('No environments yet', {style_class: 'karapace-detail'}));
        for (const environment of this.#store.environments ?? [])
            this.#addEnvironment(environment);
    }

    #addEnvironment(environment) {
        const {name, state} = environment;
        const hasUpdate = this.#store.hasUpdate(environment);
        const status = [state === 'Built' ? '' : state.toLowerCase(), hasUpdate ? 'has an update' : ''].filter(Boolean);

        const buttons = [];
        if (hasUpdate)
            buttons.push(button('Update', () => this.#store.update(name)));
        if (state === 'Running')
            buttons.push(button('Stop', () => this.#store.stop(name)));
        if (state !== 'Archived')
            buttons.push(button('Open terminal', () => this.#openTerminal(environment)));
        this.#addRow(this.#environments, label(name), label(status.join(', '), {style_class: 'karapace-detail', x_expand: true}), ...buttons);
    }

    #addRow(section, ...children) {
        const row = new this.#shell.PopupMenu.PopupBaseMenuItem({activate: false, hover: false, can_focus: false, style_class: 'karapace-row'});
        for (const child of children)
            row.add_child(child);
        section.addMenuItem(row);
    }

    // By id, because a name may begin with a dash.
    #openTerminal(environment) {
        this.#button.menu.close();
        const command = `${GLib.shell_quote(this.#program)} enter ${GLib.shell_quote(environment.env_id)}`;
        try {
            const terminal = Gio.AppInfo.create_from_commandline(command, environment.name, Gio.AppInfoCreateFlags.NEEDS_TERMINAL);
            terminal.launch([], global.create_app_launch_context(0, -1));
        } catch (error) {
            this.failed(`No terminal could be opened: ${error.message}`);
        }
    }
}
