// The button in the top bar, and its menu.
import Clutter from 'gi://Clutter';
import Gio from 'gi://Gio';
import GLib from 'gi://GLib';
import St from 'gi://St';

import {Store} from './store.js';
import {addRow, addScrollingSection, button, confirm, detail, label} from './widgets.js';

const ACTIVITIES = {
    'pull': 'Pulling', 'push': 'Pushing', 'import': 'Importing', 'export': 'Exporting', 'build': 'Building',
    'update': 'Updating', 'update-check': 'Checking', 'rollback': 'Rolling back', 'commit': 'Committing',
    'gc': 'Cleaning up the', 'verify': 'Checking the', 'stop': 'Stopping',
};

function share(job) {
    return job.Total ? job.Done / job.Total : 0;
}

function figures(job) {
    if (!job.Phase)
        return 'Starting';
    const total = job.Total ? ` of ${GLib.format_size(job.Total)}` : '';
    return `${job.Phase}: ${GLib.format_size(job.Done)}${total}`;
}

/** Says what stopping would end. */
function casualties(processes) {
    const nameOf = ({command}) => GLib.path_get_basename(command[0] ?? '?').replace(/^-/, '');
    const names = [...new Set(processes.map(nameOf))];
    const listed = names.slice(0, 5).join(', ') + (names.length > 5 ? ' and more' : '');
    return `This ends all that runs in it${listed ? `: ${listed}` : ''}. What you have not saved there is lost.`;
}

export class Indicator {
    #shell;
    #program;
    #store;
    #button;
    #percent = label('');
    #jobs;
    #environments;
    #checkResult = detail('');
    #question = null;
    /** The bar and the figures of each job, by its path. */
    #meters = new Map();

    /** shell has the modules Dialog, Main, ModalDialog, PanelMenu and PopupMenu. program is the path of karapacectl. */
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
        menu.box.add_style_class_name('karapace-menu');
        menu.addMenuItem(this.#jobs);
        menu.addMenuItem(new PopupMenu.PopupSeparatorMenuItem());
        this.#environments = addScrollingSection(shell, menu);
        menu.addMenuItem(new PopupMenu.PopupSeparatorMenuItem());
        addRow(shell, menu, button('Check for updates', () => this.#check()), this.#checkResult);
        menu.connect('open-state-changed', (_menu, open) => {
            this.#checkResult.text = '';
            if (open)
                this.#store.readEnvironments();
        });

        this.#store = new Store(this);
        Main.panel.addToStatusArea('karapace', this.#button);
    }

    destroy() {
        this.#store.destroy();
        this.#question?.close();
        this.#button.destroy();
    }

    isWatchingEnvironments() {
        return this.#button.menu.isOpen;
    }

    failed(message) {
        this.#button.menu.close(); // An open menu holds notifications back.
        this.#shell.Main.notify('Karapace', message);
    }

    checked(answer) {
        if (this.#button.menu.isOpen)
            this.#checkResult.text = answer;
        else
            this.#shell.Main.notify('Karapace', answer);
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
            this.#addRow(this.#environments, detail('No environments yet'));
        for (const environment of this.#store.environments ?? []) {
            this.#addEnvironment(environment);
            this.#addUpdate(environment, this.#store.updates.get(environment.name));
        }
    }

    #addEnvironment({name, state, env_id: id}) {
        const buttons = [];
        if (state === 'Running')
            buttons.push(button('Stop', () => this.#askToStop(name, 'Stop', () => this.#store.stop(name))));
        // By id, because a name may begin with a dash.
        const enter = [this.#program, 'enter', '--from-menu', id];
        if (state !== 'Archived')
            buttons.push(button('Open terminal', () => this.#openTerminal(name, enter)));
        this.#addRow(this.#environments, label(name), detail(state === 'Built' ? '' : state.toLowerCase()), ...buttons);
    }

    #addUpdate({name, state}, news) {
        const add = (text, ...buttons) =>
            this.#addRow(this.#environments, detail(text), ...buttons).add_style_class_name('karapace-update');
        const update = (text, ...options) => button(text, () => this.#store.update(name, ...options));

        if (news?.status === 'scheduled') {
            add('Updates when it stops', update('Do not update', 'unschedule'));
        } else if (news?.status === 'needs-consent') {
            const script = '"$0" update -- "$1"; echo Press Enter to close; read -r line';
            add('Its update needs your decision',
                button('Review', () => this.#openTerminal(name, ['sh', '-c', script, this.#program, name])));
        } else if (news?.status === 'available' && state === 'Running') {
            const now = () => this.#askToStop(name, 'Stop and update', () => this.#store.update(name, 'stop'));
            add('Has an update', button('Stop and update', now), update('Update when it stops', 'when-stopped'));
        } else if (news?.status === 'available') {
            add('Has an update', update('Update'));
        }

        if (news?.failing_since)
            add('Cannot check for updates', button('Why', () => this.failed(news.problem)));
    }

    #addRow(section, ...children) {
        return addRow(this.#shell, section, ...children);
    }

    #check() {
        this.#checkResult.text = 'Checking…';
        this.#store.checkForUpdates();
    }

    async #askToStop(name, verb, action) {
        this.#button.menu.close();
        const processes = await this.#store.processesOf(name);
        if (!processes || this.#question)
            return;

        const words = {title: `Stop ${name}?`, description: casualties(processes), verb};
        this.#question = confirm(this.#shell, words, action);
        this.#question.connect('destroy', () => (this.#question = null));
    }

    #openTerminal(title, words) {
        this.#button.menu.close();
        const command = words.map(word => GLib.shell_quote(word).replaceAll('%', '%%')).join(' ');
        try {
            const terminal = Gio.AppInfo.create_from_commandline(command, title, Gio.AppInfoCreateFlags.NEEDS_TERMINAL);
            terminal.launch([], global.create_app_launch_context(0, -1));
        } catch (error) {
            this.failed(`No terminal could be opened: ${error.message}`);
        }
    }
}
