"""`dates lab`: a page for the classroom, served to this machine alone."""

import importlib.util
import socket
import warnings
from contextlib import suppress
from typing import Annotated

import typer

from ...utility.errors import ConfigError, DatesError, DatesWarning, install_line

__all__ = ["lab"]

_LOOPBACK = "127.0.0.1"
_USUAL_PORT = 5006


def lab(
    sources: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[PRESET_OR_FILE]...",
            help="Experiments to offer beside the quick presets. The page opens on the first.",
        ),
    ] = None,
    plugins: Annotated[
        list[str] | None,
        typer.Option(
            "--plugin",
            metavar="FILE.py:CLASS",
            help="A method or model of your own to offer. Repeat for more.",
        ),
    ] = None,
    port: Annotated[
        int | None,
        typer.Option(
            min=1, max=65535, help="The default is 5006, or any free port if that is busy."
        ),
    ] = None,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Only print the address of the page.")
    ] = False,
) -> None:
    """Compare two methods on a page with sliders, and step through their cycles."""
    if importlib.util.find_spec("panel") is None:
        raise DatesError(f"The lab needs Panel, the extra 'lab'. Run: {install_line('panel>=1.9')}")
    from .menu import Menu

    menu, port = Menu(sources or [], plugins or []), _free_port(port)

    import panel
    from bokeh.settings import settings

    from .page import Page

    settings.resources = "server"  # Scripts and styles come from this server, not from the web.
    warnings.simplefilter("ignore", DatesWarning)  # The page shows them.
    server = panel.serve(  # type: ignore[no-untyped-call]
        lambda: Page(menu).layout,
        port=port,
        address=_LOOPBACK,
        websocket_origin=[f"{_LOOPBACK}:{port}", f"localhost:{port}"],
        title="DATeS lab",
        show=False,
        start=False,
        verbose=False,
    )
    server.start()
    address = f"http://{_LOOPBACK}:{port}/"
    print(f"The lab is at {address} (Ctrl+C stops it).", flush=True)
    if not no_browser:
        import threading
        import webbrowser

        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
    with suppress(KeyboardInterrupt):
        server.io_loop.start()


def _free_port(wanted: int | None) -> int:
    for port in (_USUAL_PORT, 0) if wanted is None else (wanted,):
        try:
            with socket.create_server((_LOOPBACK, port)) as probe:
                return int(probe.getsockname()[1])
        except OSError as error:
            reason = error.strerror
    raise ConfigError(f"cannot listen there: {reason}. Choose another, or leave it out.", "--port")
