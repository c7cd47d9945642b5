"""`pumpd certificate`: make the certificate by which the OPC UA server knows pumpd."""

from typing import Annotated

import typer

from adapters.cli import options
from optimizer.system.errors import InputError


def certificate(
    site_file: options.SiteArgument,
    days: Annotated[int, typer.Option(min=1, max=36_500, help="How long a new certificate is valid.")] = 1825,
) -> None:
    """Make pumpd's OPC UA certificate and key, once. If they exist, show the certificate and change nothing."""
    from cryptography.hazmat.primitives import hashes

    from adapters.inputs.site.load import load_site
    from adapters.opcua.security import describe, load_identity, make_identity

    keys, folder = load_site(site_file).keys.opcua, site_file.parent
    if keys is None:
        raise InputError(f"{site_file}: opcua.url: missing; add the address of the OPC UA server first")
    path, key_path = folder / keys.certificate, folder / keys.private_key
    if path.exists() != key_path.exists():
        there, gone = (path, key_path) if path.exists() else (key_path, path)
        raise InputError(f"{there} exists but {gone} does not; restore that, or move this away to make a new pair")
    if path.exists():
        typer.echo(f"{path} exists already and is kept. To renew it, move it and {key_path} away first.")
    else:
        make_identity(path, key_path, days)
        typer.echo(
            f"Made {path} and its key {key_path}. Add the certificate, never the key, to the server's trust list."
        )
    identity = load_identity(keys, folder)
    typer.echo(f"  {describe(identity.certificate)}")
    typer.echo(f"  Thumbprint (SHA-1) {identity.certificate.fingerprint(hashes.SHA1()).hex()}")
    typer.echo(f"  Application URI {identity.uri}")
