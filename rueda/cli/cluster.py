"""Commands that administer a venue's Kafka cluster."""

from typing import Annotated

from typer import Argument, BadParameter, Exit, Option, Typer

from rueda.cli import options
from rueda.cli.groups import Target
from rueda.cli.options import DEFAULT_DATA, Bootstrap, Data, VenueFile
from rueda_base.errors import InputError

app = Typer()

_PANEL = "Run a venue"


@app.command(rich_help_panel=_PANEL)
def provision(
    venue_file: VenueFile,
    data: Data = DEFAULT_DATA,
    bootstrap: Bootstrap = None,
    admit: Annotated[list[str] | None, Option(help="A member that a supervisor admitted, not in the file.")] = None,
    revoke: Annotated[list[str] | None, Option(help="Such a member, which loses its password and rights.")] = None,
    reset_passwords: Annotated[
        bool, Option("--reset-passwords", help="Replace the cluster's passwords with this folder's.")
    ] = False,
    acls_only: Annotated[
        bool, Option("--acls-only", help="Set no Kafka password, on a cluster whose users are managed elsewhere.")
    ] = False,
) -> None:
    """Create the venue's topics on a cluster and, given an admin's credential, its users and ACLs. Safe to repeat."""
    from rueda.client.data import ADMIN, DataFolder
    from rueda.operate.hosting import provision
    from rueda.operate.hosting.topology import venue_grants
    from rueda_bus.connection import quiet_library_logs

    if acls_only and reset_passwords:
        raise BadParameter("--acls-only sets no password; leave out --reset-passwords")
    quiet_library_logs()
    folder = DataFolder(data)
    connection = Target(data, bootstrap).connect(ADMIN)
    if reset_passwords and connection.has_login and not connection.uses_scram:
        raise BadParameter("with PLAIN or a certificate the cluster keeps its own users; leave out --reset-passwords")
    venue = provision.load_with_admitted(venue_file, folder, admit or ())
    changes = provision.provision(connection, venue, folder, reset_passwords, acls_only)
    if changes or not revoke:
        print("\n".join(f"Set up {change}" for change in changes) or "Everything was in place.")
    for name in revoke or ():
        if name in venue.members:
            raise InputError(f"{venue_file} names {name}; take it out of the file first")
        provision.revoke_member(connection, name, folder, acls_only)
        print(f"Revoked the password and rights of {name}.")
    if connection.uses_scram and not acls_only:
        print(f"The passwords are in {folder.secrets_file}; give each user only its own.")
    elif connection.has_login:
        print(f"Create these users where you manage them: {', '.join(venue_grants(venue, folder.secrets().admitted))}")
        if not connection.user:
            print("The brokers' ssl.principal.mapping.rules must turn each one's certificate into that name.")
    else:
        print("No users or ACLs were made, since no credential was given: anyone who reaches Kafka can do anything.")


@app.command(rich_help_panel=_PANEL)
def doctor(
    venue_file: VenueFile,
    data: Data = DEFAULT_DATA,
    bootstrap: Bootstrap = None,
    transactions_only: Annotated[
        bool,
        Option("--transactions-only", envvar="RUEDA_TRANSACTIONS_ONLY", help="The venue runs so: prove no fence."),
    ] = False,
) -> None:
    """Say what is unsafe about a venue's cluster, and exit with 1 if anything is. It writes only to a scratch topic."""
    from rueda.client.data import ADMIN, DataFolder
    from rueda.operate.hosting.doctor import ailing, examine
    from rueda_market.venue import load_venue

    folder = DataFolder(data)
    connection = Target(data, bootstrap).connect(ADMIN)
    venue = load_venue(venue_file, has_run=True)
    findings = options.run(examine(connection, venue, folder.secrets().admitted, transactions_only))
    if not bootstrap:
        findings += ailing(folder.address().services)
    for note in (finding for finding in findings if finding.fix is None):
        print(f"{note.subject}: {note.problem}")
    faults = [finding for finding in findings if finding.fix is not None]
    for fault in faults:
        print(f"{fault.subject}: {fault.problem}\n    Fix: {fault.fix}")
    print(f"{len(faults)} to mend." if faults else "Nothing unsafe was found.")
    raise Exit(1 if faults else 0)


@app.command(rich_help_panel=_PANEL)
def finish_transaction(
    topic: Annotated[str, Argument(help="The topic that `rueda doctor` names.")],
    partition: Annotated[int, Argument(help="Its partition.")],
    data: Data = DEFAULT_DATA,
    bootstrap: Bootstrap = None,
    abort: Annotated[bool, Option("--abort", help="Discard its records, if Kafka had aborted it elsewhere.")] = False,
) -> None:
    """Commit a transaction that Kafka has left open on one partition, where it hides all that follows."""
    from rueda.client.data import ADMIN
    from rueda.operate.hosting.doctor import finish_transaction

    options.run(finish_transaction(Target(data, bootstrap).connect(ADMIN), topic, partition, commit=not abort))
    print(f"{'Aborted' if abort else 'Committed'} it. Check the day with `rueda replay`.")
