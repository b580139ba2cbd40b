// The entry point for GNOME Shell 43 and 44, whose own code is not made of modules.
/* exported enable, disable */
const self = imports.misc.extensionUtils.getCurrentExtension();
const shell = {
    Dialog: imports.ui.dialog, Main: imports.ui.main, ModalDialog: imports.ui.modalDialog,
    PanelMenu: imports.ui.panelMenu, PopupMenu: imports.ui.popupMenu,
};

let enabled = false;
let indicator = null;

function enable() {
    enabled = true;
    import(self.dir.get_child('indicator.js').get_uri()).then(({Indicator}) => {
        if (enabled && !indicator)
            indicator = new Indicator(shell, self.metadata.program);
    }).catch(logError);
}

function disable() {
    enabled = false;
    indicator?.destroy();
    indicator = null;
}
