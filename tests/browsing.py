"""Using the interactive map through Playwright."""

PIXEL = """([x, y, number]) => {
    const { frame, canvas_view } = Bokeh.index.roots.filter((view) => view.frame)[number];
    canvas_view.el.scrollIntoView({ block: "nearest" });
    const corner = canvas_view.el.getBoundingClientRect();
    return [corner.x + frame.x_scale.compute(x), corner.y + frame.y_scale.compute(y)];
}"""
IN_VIEW = """([x, y, expected]) => {
    const { x_scale, y_scale, bbox } = Bokeh.index.roots.find((view) => view.frame).frame;
    return bbox.contains(x_scale.compute(x), y_scale.compute(y)) == expected;
}"""


def pixel_of(page, point, map_number=0):
    """Where a point of `evlab.viz.layout.places` is in the window."""
    return page.evaluate(PIXEL, [*map(float, point), map_number])


def shown_figures(card):
    """A card's figures by their headings."""

    def value(text):
        try:
            return float(text.replace(",", ""))
        except ValueError:
            return text

    rows = (row.locator("span").all_inner_texts() for row in card.locator(".evlab-figure-row").all())
    return {cells[0]: value(cells[-1]) for cells in rows}


def hover(page, point, text, map_number=0):
    """Point at a place until a card with this text appears, and return its figures."""
    card = page.locator(".evlab-hovered .evlab-card", has_text=text).first
    for _ in range(100):
        x, y = pixel_of(page, point, map_number)
        page.mouse.move(x + 1, y)
        page.mouse.move(x, y)
        page.wait_for_timeout(150)
        if card.count():
            return shown_figures(card)
    raise AssertionError(f"No card says {text!r}")
