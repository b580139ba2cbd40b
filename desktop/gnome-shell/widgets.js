// The pieces of the menu. Text from the daemon only ever becomes a label's plain text.
import Clutter from 'gi://Clutter';
import St from 'gi://St';

export function label(text, properties = {}) {
    return new St.Label({text, y_align: Clutter.ActorAlign.CENTER, ...properties});
}

/** A label in small print, which takes the room that its row has left. */
export function detail(text) {
    return label(text, {style_class: 'karapace-detail', x_expand: true});
}

export function button(text, action) {
    const widget = new St.Button({
        label: text, style_class: 'button karapace-button', can_focus: true, y_align: Clutter.ActorAlign.CENTER,
    });
    widget.connect('clicked', action);
    return widget;
}

/** Adds a row to a menu. Only its buttons react, so the menu stays open. */
export function addRow({PopupMenu}, menu, ...children) {
    const row = new PopupMenu.PopupBaseMenuItem({
        activate: false, hover: false, can_focus: false, style_class: 'karapace-row',
    });
    for (const child of children)
        row.add_child(child);
    menu.addMenuItem(row);
    return row;
}

/** Adds a section to a menu. It scrolls if the screen is too short for it, and follows the keyboard. */
export function addScrollingSection({PopupMenu}, menu) {
    const section = new PopupMenu.PopupMenuSection();
    const view = new St.ScrollView({style_class: 'vfade', hscrollbar_policy: St.PolicyType.NEVER});
    if (view.add_actor)
        view.add_actor(section.actor); // Before Shell 46.
    else
        view.child = section.actor;

    const frame = new PopupMenu.PopupMenuSection();
    frame.actor.add_child(view);
    menu.addMenuItem(frame);

    global.stage.connectObject('notify::key-focus', stage => {
        const row = stage.key_focus && section.box.get_children().find(child => child.contains(stage.key_focus));
        if (row?.has_allocation())
            section.box.vadjustment.clamp_page(row.allocation.y1, row.allocation.y2);
    }, view);
    return section;
}

/** Asks before something that cannot be undone, and returns the dialog. Enter and Escape both cancel. */
export function confirm({Dialog, ModalDialog}, {title, description, verb}, action) {
    const dialog = new ModalDialog.ModalDialog();
    dialog.contentLayout.add_child(new Dialog.MessageDialogContent({title, description}));
    dialog.addButton({label: 'Cancel', key: Clutter.KEY_Escape, default: true, action: () => dialog.close()});
    dialog.addButton({
        label: verb,
        action: () => {
            dialog.close();
            action();
        },
    });
    dialog.open();
    return dialog;
}
