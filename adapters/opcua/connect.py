"""Open one OPC UA session, and put into words why one could not be opened."""

import contextlib
import logging
import socket
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from asyncua import Client, ua
from asyncua.crypto import security_policies
from asyncua.ua.ua_binary import struct_from_binary
from cryptography import x509

from adapters.host import socket_fault
from adapters.inputs.site.opcua import OpcUaSection
from adapters.opcua.security import Login, describe, load_identity
from adapters.opcua.trust import load_trust, split_chain
from controller.ports import LinkDown

_POLICIES = (  # the best first; those built on SHA-1 are left out
    security_policies.SecurityPolicyAes256Sha256RsaPss,
    security_policies.SecurityPolicyBasic256Sha256,
    security_policies.SecurityPolicyAes128Sha256RsaOaep,
)
_MODES = {"encrypted": ua.MessageSecurityMode.SignAndEncrypt, "signed": ua.MessageSecurityMode.Sign}
_LOGIN_REFUSALS = ("BadUserAccessDenied", "BadIdentityTokenRejected", "BadIdentityTokenInvalid")
_YEAR_OF_NO_TIME = 1601  # OPC UA counts time from this year, so a missing timestamp falls in it
_SHORTEST_SESSION = 30.0  # seconds; a crash leaves a session open for this long, and a PLC allows only a few


class LoginRefused(LinkDown):
    """The server refused the user or the password. Trying again at once could lock the account."""


def silence_library() -> None:
    """Turn off asyncua's log, which holds whole requests, the login among them, and a traceback for each lost link."""
    logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)
    logging.getLogger("asyncuagds").setLevel(logging.CRITICAL + 1)


async def connect(url: str, keys: OpcUaSection, folder: Path, login: Login | None, expiry: dict[str, float]) -> Any:
    """A new asyncua client with an active session. Notes in `expiry` when each certificate that it meets runs out."""
    client = _new_client(url, keys)
    refused = 'the server refused a link without security; remove security = "none" and run `pumpd certificate`'
    try:
        if keys.security != "none":
            refused = _why_refused(*await _secure(client, url, keys, folder, expiry))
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
        if status == "BadCertificateTimeInvalid" and refused.endswith("trust list"):
            refused = "the server finds our certificate out of date; set the server's clock"
        # A server that dislikes a client often just hangs up.
        hung_up = type(error) is ConnectionError and client.security_policy.peer_certificate
        if hung_up or status.startswith(("BadSecurity", "BadCertificate")) or "No matching endpoints" in str(error):
            raise LinkDown(refused + f" ({status})" * bool(status)) from None
        raise
    return client


def _why_refused(ours: x509.Certificate, their_time: datetime) -> str:
    """Infer from the dates why the server refused our certificate, since most servers do not say."""
    now = datetime.now(UTC)
    if now > ours.not_valid_after_utc:
        why = "it has expired; move it and its key away, run `pumpd certificate`, and have the server trust the new one"
    elif ours.not_valid_before_utc <= their_time <= ours.not_valid_after_utc:
        why = "add opcua.certificate to its trust list"
    elif now < ours.not_valid_before_utc:
        why = "it is not valid yet; wait, or set the clocks"
    else:
        off = f"{abs(now - their_time) / timedelta(minutes=1):.0f} min {'behind' if their_time < now else 'ahead of'}"
        why = f"its clock is {off} ours, and so outside those dates; set the server's clock"
    return f"the server refused our certificate ({describe(ours)}); {why}"


def _new_client(url: str, keys: OpcUaSection) -> Any:
    session_seconds = max(_SHORTEST_SESSION, 4 * keys.timeout)
    # The library's own watchdog times out after its interval, whatever `timeout` says.
    client = Client(url, timeout=keys.timeout, watchdog_intervall=session_seconds / 3)
    client.session_timeout = int(session_seconds * 1000)
    client.name = client.description = "pumpd"
    client.application_uri = client.product_uri = "urn:pumpd"
    return client


async def _endpoints(url: str, keys: OpcUaSection) -> Any:
    """Return the whole GetEndpoints response. asyncua's own call drops the header, which has the server's time."""
    client, request = _new_client(url, keys), ua.GetEndpointsRequest()
    request.Parameters.EndpointUrl = url
    try:
        await client.connect_sessionless()
        response = struct_from_binary(ua.GetEndpointsResponse, await client.uaclient.protocol.send_request(request))
        await client.close_secure_channel()
    finally:
        client.disconnect_socket()
    response.ResponseHeader.ServiceResult.check()
    return response


async def _secure(
    client: Any, url: str, keys: OpcUaSection, folder: Path, expiry: dict[str, float]
) -> tuple[x509.Certificate, datetime]:
    """Set up the client's security. Returns our certificate, and the time by the server's clock."""
    identity = load_identity(keys, folder)
    expiry["client"] = identity.certificate.not_valid_after_utc.timestamp()
    response = await _endpoints(url, keys)
    endpoints = response.Endpoints or []
    offers = {e.SecurityPolicyUri: e for e in endpoints if e.SecurityMode == _MODES[keys.security]}
    policy = next((policy for policy in _POLICIES if policy.URI in offers), None)
    if policy is None:
        offered = sorted({f"{e.SecurityPolicyUri.rpartition('#')[2]} {e.SecurityMode.name}" for e in endpoints})
        raise LinkDown(
            f"the server offers no {keys.security} link with a current policy, only {', '.join(offered)}; "
            "turn on Basic256Sha256 there, or change opcua.security"
        )
    chain = split_chain(offers[policy.URI].ServerCertificate)
    server = chain[0]
    expiry["server"] = server.not_valid_after_utc.timestamp()
    load_trust(keys, url, folder).require(chain)
    client.application_uri = identity.uri
    client.security_policy = policy(server, identity.certificate, identity.key, _MODES[keys.security])
    client.uaclient.set_security(client.security_policy)
    their_time = response.ResponseHeader.Timestamp
    has_clock = their_time.year > _YEAR_OF_NO_TIME
    return identity.certificate, their_time if has_clock else datetime.now(UTC)


async def disconnect(client: Any) -> None:
    """Close the session if the server can still be reached, and close the socket in any case."""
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
        return f"the connection was lost ({socket_fault(error)})"
    if (status := _status_name(error)) == "BadTooManySessions":
        return "the server has no free session (BadTooManySessions); close another client"
    return f"the server answered {status}" if status else str(error) or type(error).__name__
