"""Open one OPC UA session, and put into words why one could not be opened."""

import contextlib
import logging
import os
import socket
from pathlib import Path
from typing import Any

from asyncua import Client, ua
from asyncua.crypto import security_policies
from cryptography import x509

from adapters.opcua.security import Login, describe, load_identity, require_trust
from adapters.site.opcua import OpcUaSection
from controller.ports import LinkDown

_POLICIES = (  # the best first; those built on SHA-1 are left out
    security_policies.SecurityPolicyAes256Sha256RsaPss,
    security_policies.SecurityPolicyBasic256Sha256,
    security_policies.SecurityPolicyAes128Sha256RsaOaep,
)
_MODES = {"encrypted": ua.MessageSecurityMode.SignAndEncrypt, "signed": ua.MessageSecurityMode.Sign}
_LOGIN_REFUSALS = ("BadUserAccessDenied", "BadIdentityTokenRejected", "BadIdentityTokenInvalid")
_SHORTEST_SESSION = 30.0  # a crash leaves a session behind for this long, and a PLC has few


class LoginRefused(LinkDown):
    """Trying again at once could lock the account."""


def silence_library() -> None:
    """asyncua logs whole requests, the login among them, and a traceback for each lost link."""
    logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)
    logging.getLogger("asyncuagds").setLevel(logging.CRITICAL + 1)


async def connect(keys: OpcUaSection, folder: Path, login: Login | None, expiry: dict[str, float]) -> Any:
    """A new asyncua client with an active session. Notes in `expiry` when each certificate that it meets runs out."""
    client = _new_client(keys)
    refused = 'the server refused a link without security; remove security = "none" and run `pumpd certificate`'
    try:
        if keys.security != "none":
            ours = await _secure(client, keys, folder, expiry)
            refused = f"the server refused our certificate ({describe(ours)}); add opcua.certificate to its trust list"
        if login:
            client.set_user(login.user)
            client.set_password(login.password)
        await client.connect()
    except BaseException as error:
        await disconnect(client)
        status = _status_name(error)
        if status in _LOGIN_REFUSALS:
            who = f"user {login.user} or the password" if login else "a login without a user"
            raise LoginRefused(f"the server refused {who} ({status}); check opcua.user and the password") from None
        # A server that dislikes a client often just hangs up.
        hung_up = type(error) is ConnectionError and client.security_policy.peer_certificate
        if hung_up or status.startswith(("BadSecurity", "BadCertificate")) or "No matching endpoints" in str(error):
            raise LinkDown(refused + f" ({status})" * bool(status)) from None
        raise
    return client


def _new_client(keys: OpcUaSection) -> Any:
    session_seconds = max(_SHORTEST_SESSION, 4 * keys.timeout)
    # The library's own watchdog times out after its interval, whatever `timeout` says.
    client = Client(keys.url, timeout=keys.timeout, watchdog_intervall=session_seconds / 3)
    client.session_timeout = int(session_seconds * 1000)
    client.name = client.description = "pumpd"
    client.application_uri = client.product_uri = "urn:pumpd"
    return client


async def _secure(client: Any, keys: OpcUaSection, folder: Path, expiry: dict[str, float]) -> x509.Certificate:
    identity = load_identity(keys, folder)
    expiry["client"] = identity.certificate.not_valid_after_utc.timestamp()
    endpoints = await _new_client(keys).connect_and_get_server_endpoints()
    offers = {e.SecurityPolicyUri: e for e in endpoints if e.SecurityMode == _MODES[keys.security]}
    policy = next((policy for policy in _POLICIES if policy.URI in offers), None)
    if policy is None:
        offered = sorted({f"{e.SecurityPolicyUri.rpartition('#')[2]} {e.SecurityMode.name}" for e in endpoints})
        raise LinkDown(
            f"the server offers no {keys.security} link with a current policy, only {', '.join(offered)}; "
            "turn on Basic256Sha256 there, or change opcua.security"
        )
    chain = offers[policy.URI].ServerCertificate
    server = x509.load_der_x509_certificate(chain[: 4 + int.from_bytes(chain[2:4])])  # the first of a DER chain
    expiry["server"] = server.not_valid_after_utc.timestamp()
    await require_trust(server, keys, folder)
    client.application_uri = identity.uri
    client.security_policy = policy(server, identity.certificate, identity.key, _MODES[keys.security])
    client.uaclient.set_security(client.security_policy)
    return identity.certificate


async def disconnect(client: Any) -> None:
    """Give the session back if the server can still be reached."""
    try:
        with contextlib.suppress(Exception):
            await client.disconnect()
    finally:
        client.disconnect_socket()


def _status_name(error: BaseException) -> str:
    return str(ua.StatusCode(error.code).name) if isinstance(error, ua.UaStatusCodeError) else ""


def explain(error: Exception, keys: OpcUaSection) -> str:
    if isinstance(error, TimeoutError):
        return f"no answer within {keys.timeout:g} s; on a slow link, raise opcua.timeout"
    if isinstance(error, ConnectionRefusedError):
        return "nothing is listening there; start the server, or check opcua.url"
    if isinstance(error, socket.gaierror):
        return "the host name is not known; check opcua.url"
    if isinstance(error, OSError):
        return f"the connection was lost ({os.strerror(error.errno) if error.errno else error})"
    if (status := _status_name(error)) == "BadTooManySessions":
        return "the server has no free session (BadTooManySessions); close another client"
    return f"the server answered {status}" if status else str(error) or type(error).__name__
