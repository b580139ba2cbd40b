// The entry point for GNOME Shell 45 and later.
import {Extension} from 'resource:///org/gnome/shell/extensions/extension.js';
import * as Dialog from 'resource:///org/gnome/shell/ui/dialog.js';
import * as Main from 'resource:///org/gnome/shell/ui/main.js';
import * as ModalDialog from 'resource:///org/gnome/shell/ui/modalDialog.js';
import * as PanelMenu from 'resource:///org/gnome/shell/ui/panelMenu.js';
import * as PopupMenu from 'resource:///org/gnome/shell/ui/popupMenu.js';

import {Indicator} from './indicator.js';

export default class Karapace extends Extension {
    enable() {
        this._indicator = new Indicator({Dialog, Main, ModalDialog, PanelMenu, PopupMenu}, this.metadata.program);
    }

    disable() {
        this._indicator.destroy();
        this._indicator = null;
    }
}
