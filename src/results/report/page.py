"""The parts of a page, and its way into one file.

A page is a tree of elements, so whatever is given as text is escaped when it is written. Pictures
are embedded, and the page's own policy forbids it to fetch anything.
"""

import base64
import hashlib
import io
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any
from xml.etree.ElementTree import Element, tostring

from ...utility.files import atomically
from .assets import SCRIPT, STYLE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = [
    "REPORT",
    "animation",
    "configuration",
    "embedded",
    "fold",
    "markup",
    "picture",
    "section",
    "table",
    "tag",
    "write_page",
]

REPORT = "report.html"

_MOST_CHARACTERS_SHOWN = 20_000

Child = Element | str | None


def tag(name: str, /, *children: Child, **attributes: str) -> Element:
    """Return an element. `class_` and `aria_label` stand for class and aria-label."""
    own = {key.rstrip("_").replace("_", "-"): value for key, value in attributes.items() if value}
    element = Element(name, own)
    for child in children:
        if isinstance(child, Element):
            element.append(child)
        elif child and len(element):
            element[-1].tail = (element[-1].tail or "") + child
        elif child:
            element.text = (element.text or "") + child
    return element


def markup(element: Element) -> str:
    """Return an element as HTML."""
    return tostring(element, encoding="unicode", method="html")


def section(title: str, *children: Child) -> Element | None:
    """Return a part of the page under its heading, or None if it has no content."""
    if all(child is None for child in children):
        return None
    return tag("section", tag("h2", title), *children, id=title.lower().replace(" ", "-"))


def fold(title: str, *children: Child, open_: bool = False) -> Element:
    """Return content that opens on a click."""
    return tag("details", tag("summary", title), *children, open="open" if open_ else "")


def table(headings: Sequence[str], rows: Iterable[Sequence[Child]], text: int = 0) -> Element:
    """Return a table whose first cell names each row; the last `text` columns hold prose."""

    def cell(name: str, place: int, content: Child) -> Element:
        return tag(name, content, class_="text" if not 0 < place < len(headings) - text else "")

    head = tag("tr", *(cell("th", place, one) for place, one in enumerate(headings)))
    body = (tag("tr", *(cell("td", *pair) for pair in enumerate(row))) for row in rows)
    return tag("div", tag("table", tag("thead", head), tag("tbody", *body)), class_="table")


def _address(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def embedded(figure: "Figure | Path") -> str:
    """Return a figure, or a PNG file, as an address that holds it."""
    if isinstance(figure, Path):
        return _address("image/png", figure.read_bytes())
    image = io.BytesIO()
    figure.savefig(image, format="svg", dpi=130, metadata={"Date": None, "Creator": None})
    return _address("image/svg+xml", image.getvalue())


def picture(figure: "Figure | Path", name: str, caption: str = "") -> Element:
    """Return a figure with its caption. `name` says what it is to those who cannot see it."""
    image = tag("img", src=embedded(figure), alt=name)
    return tag("figure", image, tag("figcaption", caption) if caption else None)


def animation(frames: Iterable[tuple[str, Any]], name: str, caption: str) -> Element:
    """Return labelled arrays of pixels as a film with a slider. It opens on its last frame."""
    from PIL import Image

    images = []
    for label, pixels in frames:
        file = io.BytesIO()
        Image.fromarray(pixels[..., :3]).save(
            file, "JPEG", quality=78, subsampling=0, optimize=True
        )
        source = _address("image/jpeg", file.getvalue())
        images.append(tag("img", src=source, alt=f"{name}, {label}", data_time=label, hidden="1"))
    del images[-1].attrib["hidden"]
    last = str(len(images) - 1)
    controls = tag(
        "div",
        tag("button", "Play", type="button") if len(images) > 1 else None,
        tag("input", type="range", min="0", max=last, value=last, aria_label=f"time of {name}"),
        tag("output", images[-1].get("data-time")),
        class_="controls",
    )
    return tag("figure", *images, controls, tag("figcaption", caption), class_="film")


def configuration(config: Mapping[str, Any], command: str, file: str = "config.toml") -> Element:
    """Return a configuration to read and to download, with the command that runs it."""
    import tomli_w

    text = tomli_w.dumps(config)
    whole = _address("application/toml", text.encode(errors="replace"))
    if len(text) > _MOST_CHARACTERS_SHOWN:
        text = text[:_MOST_CHARACTERS_SHOWN] + "\n# ... The download holds the rest."
    link = tag("a", f"Download {file}", href=whole, download=file)
    line = tag("p", link, " and run ", tag("code", f"dates {command} {file}"), ".")
    return tag("div", line, tag("pre", text))


def write_page(path: Path, title: str, lead: str, sections: Iterable[Element | None]) -> Path:
    """Write a whole page, with links to its sections."""
    parts = [part for part in sections if part is not None]
    digest = base64.b64encode(hashlib.sha256(SCRIPT.encode()).digest()).decode()
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
    policy += f"script-src 'sha256-{digest}'"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="generator", content="DATeS"),
        tag("meta", http_equiv="Content-Security-Policy", content=policy),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("link", rel="icon", href="data:,"),
        tag("title", title),
        tag("style", STYLE),
    )
    links = (tag("a", part[0].text, href=f"#{part.get('id')}") for part in parts)
    header = tag("header", tag("h1", title), tag("p", lead), tag("nav", *links))
    body = tag("body", header, tag("main", *parts), tag("script", SCRIPT))
    text = f"<!DOCTYPE html>\n{markup(tag('html', head, body, lang='en'))}\n"
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomically(path) as temporary:
        temporary.write_bytes(text.encode(errors="replace"))
    return path
