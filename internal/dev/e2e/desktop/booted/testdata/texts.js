// For GNOME Shell's Eval: each text that is on the screen, and each accessible name, with its middle.
(function collect(actor, found) {
    const [x, y] = actor.get_transformed_position();
    const [width, height] = actor.get_transformed_size();
    const text = actor.get_layout ? actor.get_text() : actor.accessible_name;

    if (text && width > 0 && height > 0)
        found.push({text, x: Math.round(x + width / 2), y: Math.round(y + height / 2)});
    for (const child of actor.get_children().filter(({mapped, opacity}) => mapped && opacity > 0))
        collect(child, found);
    return found;
})(global.stage, []);
