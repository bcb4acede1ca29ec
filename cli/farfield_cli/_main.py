"""The `farfield` command. Each command imports what it needs, so that `--help` is quick."""

import contextlib
import sys
from pathlib import Path
from typing import Annotated

import typer

from farfield_cli._client import ClientError
from farfield_cli._commands import _analyses, _backups, _intake, _people, _provenance
from farfield_cli._startup import interrupt_on_signals, load_settings, server_settings
from farfield_store._errors import SetupError

app = typer.Typer(
    help="Separate, locate and rank epileptic sources. Research software, not a medical device.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


Port = Annotated[int, typer.Option(min=0, max=65535, help="The port to listen on.")]


@app.command()
def serve(
    data_dir: Annotated[
        Path | None,
        typer.Option(file_okay=False, help="Where all is kept.  [default: farfield-data]"),
    ] = None,
    port: Port = 8000,
) -> None:
    """Run the whole service on this machine, on loopback.

    Postgres and Valkey are embedded, unless FARFIELD_DATABASE_URL and FARFIELD_REDIS_URL are set.
    """
    interrupt_on_signals()
    with contextlib.suppress(KeyboardInterrupt):
        from farfield_cli._stack import running_stack

        settings = server_settings(data_dir=data_dir)
        with running_stack(settings, port) as stack:
            print(f"Farfield is ready at {stack.url} (documentation at {stack.url}/docs).")
            print(f"The administrator's token is in {settings.admin_token_file}.", flush=True)
            stack.supervise()


@app.command()
def migrate() -> None:
    """Bring the database up to date, and write the admin token."""
    from farfield_store import _schema

    settings = server_settings()
    _schema.migrate(settings)
    print(
        f"The database is up to date. The administrator's token is in {settings.admin_token_file}."
    )


@app.command()
def api(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Port = 8000,
) -> None:
    """Run the API alone, against outside servers."""
    from farfield_store._template import for_good

    settings = server_settings()
    with for_good():
        from farfield_api._app import run_api

    interrupt_on_signals()
    run_api(settings, host, port)


@app.command()
def worker(
    check: Annotated[
        bool, typer.Option("--check", help="Only test that a worker on this host is alive.")
    ] = False,
) -> None:
    """Run a worker alone, against outside servers."""
    from farfield_worker._app import require_worker, run_worker

    if check:
        require_worker(load_settings())
    else:
        run_worker(server_settings())


for _group in (_analyses, _people, _provenance, _backups, _intake):
    app.add_typer(_group.app)


def main() -> None:
    try:
        app(prog_name="farfield")
    except (ClientError, SetupError, OSError) as error:
        sys.exit(f"Error: {error}")


if __name__ == "__main__":
    main()
