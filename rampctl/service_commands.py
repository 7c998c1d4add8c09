"""The commands that run the service, and look after its database."""

import getpass
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from motorway.errors import InputError
from rampctl import options
from rampctl.terminal import print_table, remarks

if TYPE_CHECKING:
    from service.store.database import Database

Data = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", envvar="RAMPCTL_DATA", help="For the SQLite database and daily recordings."
    ),
]
DatabaseUrl = Annotated[
    str | None,
    typer.Option(
        "--database", metavar="URL", envvar="RAMPCTL_DATABASE", help="PostgreSQL, not SQLite."
    ),
]
Certificate = Annotated[
    Path | None,
    typer.Option(metavar="FILE", envvar="RAMPCTL_TLS_CERT", help="Serve HTTPS with this, in PEM."),
]
PrivateKey = Annotated[
    Path | None,
    typer.Option(metavar="FILE", envvar="RAMPCTL_TLS_KEY", help="The certificate's private key."),
]
Port = Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")]
LogLevel = Literal["debug", "info", "warning", "error"]
RoleName = Literal["read", "feed", "operate"]

keys = typer.Typer(no_args_is_help=True, help="Add, list and revoke the service's API keys.")


def serve(
    networks: Annotated[list[str] | None, typer.Argument(help="Network files, or 'ring'.")] = None,
    port: Port = 8000,
    host: Annotated[str, typer.Option(help="Other machines need an API key.")] = "127.0.0.1",
    tls_cert: Certificate = None,
    tls_key: PrivateKey = None,
    data: Data = None,
    database: DatabaseUrl = None,
    keep_days: Annotated[
        float | None,
        typer.Option(min=0.001, max=36_500, help="Of measurements and rates.", show_default="all"),
    ] = None,
    history: options.History = None,
    map_file: options.Map = None,
    lockstep: Annotated[
        bool, typer.Option("--lockstep", help="Wait for each plan, so that answers repeat exactly.")
    ] = False,
    shadow: Annotated[
        bool, typer.Option("--shadow", help="Compute and record, while another system controls.")
    ] = False,
    strategy: options.Strategy = "hierarchical",
    horizon_min: options.Horizon = None,
    renew_min: options.Renewal = None,
    assignments: options.Assignments = None,
    silent_after_s: Annotated[
        float | None,
        typer.Option(min=0.1, help="Without a batch, until fallback rates.", show_default="180"),
    ] = None,
    takeover_s: Annotated[
        float, typer.Option(min=2, help="Without a sign of life, until a replica takes over.")
    ] = 10,
    advertise: Annotated[
        str | None,
        typer.Option(
            metavar="URL",
            envvar="RAMPCTL_ADVERTISE",
            help="Where other replicas reach this one.",
            show_default="its address and port",
        ),
    ] = None,
    ca_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Who signs other replicas' certificates.")
    ] = None,
    max_requests_per_s: Annotated[float, typer.Option(min=0.1, help="For each key.")] = 100,
    allow_host: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A proxy's name, to accept without keys. Repeatable."),
    ] = None,
    log_level: Annotated[LogLevel, typer.Option(help="debug logs each request.")] = "info",
) -> None:
    """Return rates over HTTP, and serve the operators' console."""
    from control_loop.settings import Settings
    from motorway.files.yaml_file import read_yaml
    from rampctl import serving, tls
    from recordings.column_map import ColumnMap
    from roadside.client import checked_url
    from service.logs import start_logging
    from service.options import Options

    if not (networks or data or database):
        raise InputError("there is nothing to serve. Give a network file, or 'ring'.")
    settings = options.chosen_settings(
        assignments, strategy=strategy, horizon_min=horizon_min, renew_min=renew_min
    )
    start_logging(log_level)
    identity = tls.load_identity(tls_cert, tls_key)
    if identity and advertise and not advertise.lower().startswith("https:"):
        raise InputError(f"--advertise {advertise}: this replica serves TLS. Write https://.")
    chosen = Options(
        Settings.of(settings),
        shadow=shadow,
        lockstep=lockstep,
        data=data,
        keep_days=keep_days,
        silent_after_s=silent_after_s,
        takeover_s=takeover_s,
        column_map=read_yaml(map_file, ColumnMap) if map_file else ColumnMap(),
        allowed_hosts=tuple(options.names_of(allow_host)),
        requests_per_s=max_requests_per_s,
        advertised_url=checked_url(advertise, "--advertise") if advertise else None,
        replica_trust=tls.replica_trust(identity, ca_file),
        certified_name=identity.name if identity else None,
    )
    sources = serving.network_sources(networks or [], history or [], map_file)
    serving.serve(sources, chosen, database, host, port, identity=identity)


def export(
    network: Annotated[str, typer.Argument(help="The network's name.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the three files.")],
    data: Data = None,
    database: DatabaseUrl = None,
    start: Annotated[str | None, typer.Option(metavar="TIME", help="Like 2026-03-05.")] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help="Like 2026-03-05T10:00.")] = None,
) -> None:
    """Write out a network's stored file, measurements and rates."""
    from evaluation.reports.output import output_directory
    from motorway.files.network_writer import write_network
    from service.store import export as exporting
    from service.store.records import Records

    with _opened(data, database) as opened:
        stored, records = exporting.stored_network(opened, network), Records(opened, network)
        span = [
            None if text is None else _time(text, flag, stored.timezone)
            for flag, text in (("--start", start), ("--end", end))
        ]
        output_directory(out)
        write_network(out / "network.yaml", stored)
        for name, text in (
            ("recording.csv", exporting.recording_csv(records.between(*span), stored)),
            ("rates.csv", exporting.rates_csv(records.between(*span))),
        ):
            with (out / name).open("w", encoding="utf-8", newline="") as file:
                file.writelines(text)
    print(f"Wrote network.yaml, recording.csv and rates.csv in {out}")


@keys.command("add")
def add_key(
    name: Annotated[str, typer.Argument(help="A person or system, for the audit trail.")],
    role: Annotated[RoleName, typer.Option(help="Each may also do what those before it may.")],
    data: Data = None,
    database: DatabaseUrl = None,
) -> None:
    """Make a key, and print it. From then on, the service requires keys."""
    from service.store.keys import Keys, Role

    with _opened(data, database, may_create=True) as opened:
        print(Keys(opened).add(name, Role(role), _user()))
    remarks.print("Keep this key: only its hash is stored.")


@keys.command("list")
def list_keys(data: Data = None, database: DatabaseUrl = None) -> None:
    """Show each key's name and role."""
    from service.store.keys import Keys

    with _opened(data, database) as opened:
        rows = [
            [it["name"], it["role"], str(it["created_at"])[:10], str(it["revoked_at"] or "")[:10]]
            for it in Keys(opened).all()
        ]
    print_table(["Role", "Added", "Revoked"], rows)


@keys.command("revoke")
def revoke_key(name: str, data: Data = None, database: DatabaseUrl = None) -> None:
    """A running service refuses the key within seconds."""
    from service.store.keys import Keys

    with _opened(data, database) as opened:
        Keys(opened).revoke(name, _user())


def add_to(app: typer.Typer) -> None:
    app.command()(serve)
    app.command()(export)
    app.add_typer(keys, name="keys")


@contextmanager
def _opened(data: Path | None, url: str | None, may_create: bool = False) -> Iterator["Database"]:
    from service.store.database import FILE_NAME, Database, StorageError

    if url:
        database = Database(url)
    elif data and (may_create or (data / FILE_NAME).exists()):
        database = Database.in_folder(data)
    else:
        lacking = f"{data} holds no {FILE_NAME}" if data else "no database is named"
        raise InputError(f"{lacking}. Give the service's --data or --database.")
    try:
        yield database
    except StorageError as error:
        raise InputError(f"{database.name}: {error}. Mend that, and try again.") from None
    finally:
        database.close()


def _time(text: str, flag: str, zone: str) -> datetime:
    from zoneinfo import ZoneInfo

    from recordings.spellings import parse_time
    from recordings.times import in_utc

    try:
        return in_utc(parse_time(text), ZoneInfo(zone))
    except ValueError as error:
        raise InputError(f"{flag} '{text}' {error}") from None


def _user() -> str:
    with suppress(KeyError, OSError):
        return f"{getpass.getuser()}, on the command line"
    return "the command line"
