"""Chains that no server would start with. The others are in the interop folder."""

import pytest

from adapters.opcua.trust import Trust
from controller.ports import LinkDown
from tests.adapters.opcua.interop.authority import DAY, issue

ROOT = issue("CN=root")
TRUST = Trust(None, (ROOT.certificate,), ())


def test_an_expired_certificate_is_refused_even_if_it_is_pinned():
    server = issue("CN=plc", by=ROOT, uri="urn:plc", valid=(-2 * DAY, -DAY)).certificate
    for trust in (TRUST, Trust(server, (), ())):
        with pytest.raises(LinkDown, match="not valid today"):
            trust.require([server])


def test_an_expired_authority_is_named():
    works = issue("CN=works", by=ROOT, valid=(-2 * DAY, -DAY))
    with pytest.raises(LinkDown, match=r"not valid today \(CN=works"):
        TRUST.require([issue("CN=plc", by=works, uri="urn:plc").certificate, works.certificate])


def test_a_server_cannot_vouch_for_another():
    first = issue("CN=first", by=ROOT, uri="urn:first")
    TRUST.require([first.certificate])
    with pytest.raises(LinkDown, match="not trusted"):
        TRUST.require([issue("CN=second", by=first, uri="urn:second").certificate, first.certificate])


def test_a_chain_with_a_link_missing_names_the_authority_to_add():
    server = issue("CN=plc", by=issue("CN=works", by=ROOT), uri="urn:plc")
    with pytest.raises(LinkDown, match=r"not trusted.* its issuer, CN=works"):
        TRUST.require([server.certificate])
