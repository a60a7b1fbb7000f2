"""A scene as SVG, for the site."""

import html

from fieldd.common.text import printable
from labsync.products.maps.layout import Scene
from labsync.products.maps.scene import WHITE, Hyperlink, Item, Shape, Text, Tile

_ANCHORS = {"left": "start", "center": "middle", "right": "end"}


def as_svg(scene: Scene) -> str:
    """Return a scene as SVG.

    Each panel is an inner <svg>, which clips it, around a <g> that a reader may drag.
    """
    panels = "".join(
        f'<svg x="{rect.left:.1f}" y="{rect.top:.1f}" width="{rect.width:.1f}" '
        f'height="{rect.height:.1f}" '
        f'viewBox="{rect.left:.1f} {rect.top:.1f} {rect.width:.1f} {rect.height:.1f}">'
        f'<g class="panel">{"".join(map(_element, items))}</g></svg>'
        for rect, items in scene.panels
    )
    return (
        f'<svg viewBox="0 0 {scene.width:.1f} {scene.height:.1f}" stroke-linejoin="round">'
        f"{panels}{''.join(map(_element, scene.margins))}</svg>"
    )


def _element(item: Item) -> str:
    match item:
        case Shape():
            return _path(item) if item.outlines else ""
        case Text():
            return _text(item)
        case Tile(address, rect):
            return (
                f'<image href="{_escaped(address)}" x="{rect.left:.1f}" y="{rect.top:.1f}" '
                f'width="{rect.width + 0.3:.1f}" height="{rect.height + 0.3:.1f}"/>'
            )
        case Hyperlink(parts, tip, address):
            inner = f"<title>{_escaped(tip)}</title>{''.join(map(_element, parts))}"
            return f'<a href="{_escaped(address)}">{inner}</a>' if address else f"<g>{inner}</g>"


def _escaped(text: str) -> str:
    """Return a text for XML, which has no way to write a control character."""
    return html.escape(printable(text))


def _path(shape: Shape) -> str:
    end = "Z" if shape.fill else ""
    steps = "".join(
        "M" + ("%.1f %.1f " * len(outline)) % tuple(outline.ravel().tolist()) + end
        for outline in shape.outlines
    )
    stroke = f' stroke="{shape.stroke}" stroke-width="{shape.weight:.2f}"' if shape.stroke else ""
    dashes = f' stroke-dasharray="{" ".join(map(str, shape.dashes))}"' if shape.dashes else ""
    return f'<path d="{steps}" fill="{shape.fill or "none"}"{stroke}{dashes}/>'


def _text(text: Text) -> str:
    bold = ' font-weight="700"' * text.bold
    halo = f' stroke="{WHITE}" stroke-opacity=".8" stroke-width="1.7" paint-order="stroke"'
    return (
        f'<text x="{text.x:.1f}" y="{text.baseline:.1f}" font-size="{text.size:.1f}" '
        f'fill="{text.colour}" text-anchor="{_ANCHORS[text.align]}"{bold}{halo * text.halo}>'
        f"{_escaped(text.words)}</text>"
    )
